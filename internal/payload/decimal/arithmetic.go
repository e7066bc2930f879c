package decimal

import (
	"cmp"
	"math/big"
)

// Cmp returns -1, 0 or 1 as d is less than, equal to or greater than e.
func (d Decimal) Cmp(e Decimal) int {
	if x, y, _, ok := alignWords(d, e); ok {
		return cmp.Compare(x, y)
	}
	x, y, _ := alignWide(d, e)
	return x.Cmp(y)
}

// Add returns d + e.
func (d Decimal) Add(e Decimal) Decimal {
	if x, y, exp, ok := alignWords(d, e); ok {
		return New(x+y, exp)
	}
	x, y, exp := alignWide(d, e)
	return Decimal{wide: x.Add(x, y), exp: exp}
}

// Round returns the multiple of step nearest to d; a tie goes away from zero.
// The step must be positive.
func (d Decimal) Round(step Decimal) Decimal {
	if x, y, exp, ok := alignWords(d, step); ok {
		x += int64(d.Sign()) * (y / 2)
		return New(x-x%y, exp)
	}
	x, y, exp := alignWide(d, step)
	half := new(big.Int).Rsh(y, 1)
	if x.Sign() < 0 {
		half.Neg(half)
	}
	x.Add(x, half)
	return Decimal{wide: x.Sub(x, half.Rem(x, y)), exp: exp}
}

// Floor returns the greatest multiple of step that is not above d. The step
// must be positive.
func (d Decimal) Floor(step Decimal) Decimal {
	if x, y, exp, ok := alignWords(d, step); ok {
		return New(x-(x%y+y)%y, exp)
	}
	x, y, exp := alignWide(d, step)
	return Decimal{wide: x.Sub(x, new(big.Int).Mod(x, y)), exp: exp}
}

// alignWords writes both numbers with one exponent, if they then fit a word.
func alignWords(d, e Decimal) (x, y int64, exp int, ok bool) {
	if d.wide != nil || e.wide != nil {
		return 0, 0, 0, false
	}
	if d.exp > e.exp {
		x, ok = shift(d.word, d.exp-e.exp)
		return x, e.word, e.exp, ok
	}
	y, ok = shift(e.word, e.exp-d.exp)
	return d.word, y, d.exp, ok
}

func shift(n int64, places int) (int64, bool) {
	if places > wordDigits || max(n, -n) >= powers[wordDigits-places] {
		return 0, false
	}
	return n * powers[places], true
}

// alignWide is alignWords for any size. The caller may modify x and y.
func alignWide(d, e Decimal) (x, y *big.Int, exp int) {
	exp = min(d.exp, e.exp)
	return d.scaledTo(exp), e.scaledTo(exp), exp
}

func (d Decimal) scaledTo(exp int) *big.Int {
	n := big.NewInt(10)
	n.Exp(n, big.NewInt(int64(d.exp-exp)), nil)
	if d.wide != nil {
		return n.Mul(n, d.wide)
	}
	return n.Mul(n, big.NewInt(d.word))
}
