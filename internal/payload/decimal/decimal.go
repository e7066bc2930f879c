// Package decimal does exact arithmetic on numbers as payloads spell them, so
// that 0.15 is halfway between 0.1 and 0.2 and an id beyond 2^53 stays itself.
//
// Numbers of up to 18 digits are handled in machine words without allocating.
package decimal

import (
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
)

// MaxDigits bounds both the digits and the exponent of a number, and with them
// the time that any operation takes. Every float64 is well inside it.
const MaxDigits = 400

// wordDigits is how many digits fit an int64 with room for one addition.
const wordDigits = 18

var powers = [wordDigits + 1]int64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
}

// A Decimal is an integer times a power of ten. The zero value is 0.
type Decimal struct {
	word int64
	exp  int
	wide *big.Int // replaces word when set; never modified
}

// New returns n times ten to the power of exp.
func New(n int64, exp int) Decimal {
	if n <= -powers[wordDigits] || n >= powers[wordDigits] {
		return Decimal{wide: big.NewInt(n), exp: exp}
	}
	return Decimal{word: n, exp: exp}
}

// Parse reads a number with an optional sign, fraction and exponent. It reports
// false for any other text, and for a number beyond MaxDigits.
func Parse(s string) (Decimal, bool) {
	i := 0
	if len(s) > 0 && (s[0] == '-' || s[0] == '+') {
		i++
	}
	start := i
	var d Decimal
	d.word, i = scanDigits(s, i, 0)
	digits, places := i-start, 0
	if i < len(s) && s[i] == '.' {
		start = i + 1
		d.word, i = scanDigits(s, start, d.word)
		places = i - start
	}
	digits += places
	if digits == 0 || digits > MaxDigits {
		return Decimal{}, false
	}
	if i < len(s) {
		var ok bool
		if d.exp, ok = parseExponent(s[i:]); !ok {
			return Decimal{}, false
		}
	}
	d.exp -= places
	if digits > wordDigits {
		d.word = 0
		d.wide, _ = new(big.Int).SetString(strings.Replace(s[:i], ".", "", 1), 10)
	} else if s[0] == '-' {
		d.word = -d.word
	}
	return d, true
}

// scanDigits adds the digits from offset i to those of n, which may overflow.
func scanDigits(s string, i int, n int64) (int64, int) {
	for ; uint(i) < uint(len(s)) && s[i]-'0' <= 9; i++ {
		n = n*10 + int64(s[i]-'0')
	}
	return n, i
}

func parseExponent(s string) (int, bool) {
	if s[0] != 'e' && s[0] != 'E' || len(s) > MaxDigits {
		return 0, false
	}
	exp, err := strconv.Atoi(s[1:])
	return exp, err == nil && -MaxDigits <= exp && exp <= MaxDigits
}

// Sign returns -1, 0 or 1.
func (d Decimal) Sign() int {
	if d.wide != nil {
		return d.wide.Sign()
	}
	return int(max(-1, min(1, d.word)))
}

// Float returns the nearest float64, and false if that is infinite.
func (d Decimal) Float() (float64, bool) {
	// One operation on two exact floats is rounded correctly.
	if d.wide == nil && -1<<53 <= d.word && d.word <= 1<<53 && -wordDigits <= d.exp && d.exp <= 0 {
		return float64(d.word) / float64(powers[-d.exp]), true
	}
	var buf [32]byte
	f, _ := strconv.ParseFloat(string(d.Append(buf[:0])), 64)
	return f, !math.IsInf(f, 0)
}

// Append appends the one spelling that the value has here: no exponent, no
// trailing zeros and no negative zero, whatever it was computed from.
func (d Decimal) Append(dst []byte) []byte {
	if d.wide == nil && -wordDigits <= d.exp && d.exp <= 0 {
		return appendWord(dst, d.word, -d.exp)
	}
	if d.Sign() == 0 {
		return append(dst, '0')
	}
	digits := d.scaledTo(d.exp).Append(nil, 10)
	if digits[0] == '-' {
		dst, digits = append(dst, '-'), digits[1:]
	}
	point := len(digits) + d.exp
	for len(digits) > point && digits[len(digits)-1] == '0' {
		digits = digits[:len(digits)-1]
	}
	switch {
	case point >= len(digits):
		return appendZeros(append(dst, digits...), point-len(digits))
	case point > 0:
		return append(append(append(dst, digits[:point]...), '.'), digits[point:]...)
	default:
		return append(appendZeros(append(dst, '0', '.'), -point), digits...)
	}
}

// appendWord is Append for the usual number. It writes from the last digit back.
func appendWord(dst []byte, word int64, places int) []byte {
	if word < 0 {
		dst = append(dst, '-')
	}
	n := uint64(max(word, -word))
	for ; places > 0 && n%10 == 0; places-- {
		n /= 10
	}
	length := places + 1
	for length <= wordDigits && n >= uint64(powers[length]) {
		length++
	}
	point := -1
	if places > 0 {
		point, length = length-places, length+1
	}
	dst = slices.Grow(dst, length)[:len(dst)+length]
	text := dst[len(dst)-length:]
	for i := length - 1; i >= 0; i-- {
		if i == point {
			text[i] = '.'
		} else {
			text[i], n = '0'+byte(n%10), n/10
		}
	}
	return dst
}

func (d Decimal) String() string { return string(d.Append(nil)) }

func appendZeros(dst []byte, n int) []byte {
	for range n {
		dst = append(dst, '0')
	}
	return dst
}
