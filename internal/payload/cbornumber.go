package payload

import (
	"math"
	"math/big"
	"strconv"

	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// maxBinaryExponent keeps a bigfloat's exact digits within what a number may have.
const maxBinaryExponent = 256

// float spells f with the fewest digits that its width needs, which gives back
// the 0.15 that a device meant by the float32 nearest to it.
func (s *cborScanner) float(f float64, width int) Kind {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return Other
	}
	s.extra = strconv.AppendFloat(s.extra, f, 'g', -1, width)
	return Number
}

// bignum turns a tagged byte string into a number, unless it is too long for one.
func (s *cborScanner) bignum(n *node, negative bool) {
	content := s.bytes(n.value.text)
	if len(content) > decimal.MaxDigits/3 {
		return
	}
	value, length := new(big.Int).SetBytes(content), len(s.extra)
	if negative {
		value.Not(value)
	}
	s.extra = value.Append(s.extra, 10)
	n.kind, n.value.text = Number, s.since(length)
}

// isNumberTag reports whether a tag makes one number of a list. Beside the two of
// RFC 8949, these are rationals (30) and the registry's extended forms.
func isNumberTag(tag uint64) bool {
	switch tag {
	case tagDecimal, tagBigFloat, 30, 264, 265, 268, 269, 270:
		return true
	default:
		return false
	}
}

// compound makes one value of the tagged list that was just read, so that no path
// reaches its parts. Unless it is a number that we can read, its kind is Other.
func (s *cborScanner) compound(at, start int, tag uint64) {
	text, ok := spellCompound(Value{s.Doc, uint32(at)}, tag)
	s.nodes = s.nodes[:at+1]
	n := &s.nodes[at]
	n.kind, n.count, n.next, n.value.raw = Other, 0, uint32(at+1), between(start, s.offset)
	if ok {
		n.kind, n.value.text = Number, s.store(text)
	}
}

// spellCompound spells [exponent, mantissa], to the base 10 or 2, in decimal.
func spellCompound(pair Value, tag uint64) (string, bool) {
	if pair.Len() != 2 || pair.Index(0).Kind() != Number || pair.Index(1).Kind() != Number {
		return "", false
	}
	exponent, err := strconv.Atoi(pair.Index(0).View())
	mantissa, ok := new(big.Int).SetString(pair.Index(1).View(), 10)
	switch {
	case err != nil || !ok:
		return "", false
	case tag == tagDecimal:
	case tag != tagBigFloat || exponent < -maxBinaryExponent || exponent > maxBinaryExponent:
		return "", false
	case exponent >= 0:
		return mantissa.Lsh(mantissa, uint(exponent)).String(), true
	default: // a half is five tenths
		mantissa.Mul(mantissa, new(big.Int).Exp(big.NewInt(5), big.NewInt(int64(-exponent)), nil))
	}
	text := mantissa.String() + "e" + strconv.Itoa(exponent)
	number, ok := decimal.Parse(text)
	if ok && exponent <= 0 && exponent > -20 {
		text = number.String() // 273.15 reads better than 27315e-2
	}
	return text, ok
}
