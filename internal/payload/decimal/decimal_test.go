package decimal

import (
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"-0.00": "0", "+5": "5", "007": "7", ".50": "0.5", "5.": "5", "8.75E+1": "87.5", "-12e-4": "-0.0012", "1e3": "1000",
		"9007199254740993": "9007199254740993", "-0.000000000000000001": "-0.000000000000000001", "0e9": "0",
	} {
		if d, ok := Parse(text); !ok || d.String() != want {
			t.Errorf("Parse(%q) = %v, %v; want %s", text, d, ok, want)
		}
	}
	for _, text := range []string{
		"", "-", ".", "e5", "1e", "1e+", "1.2.3", "--1", "1 ", "nan", "Inf", "0x10", "1_000", "1e1_0", "1,5",
		"1e999999999", "1e-999999999", "1e99999999999999999999", strings.Repeat("9", MaxDigits+1),
	} {
		if d, ok := Parse(text); ok {
			t.Errorf("Parse(%q) = %v", text, d)
		}
	}
}

func TestArithmeticAgreesWithRationals(t *testing.T) {
	spelling := rapid.StringMatching(`-?([0-9]{1,3}|[0-9]{15,20})(\.[0-9]{1,4}|\.[0-9]{15,20})?(e-?[0-9]{1,2})?`)
	canonical := regexp.MustCompile(`^(0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)\.[0-9]*[1-9])$`)
	rapid.Check(t, func(t *rapid.T) {
		a, b := spelling.Draw(t, "a"), strings.TrimPrefix(spelling.Draw(t, "b"), "-")
		d, _ := Parse(a)
		e, _ := Parse(b)
		x, y := rational(a), rational(b)
		check := func(operation string, got Decimal, want *big.Rat) {
			if text := got.String(); rational(text).Cmp(want) != 0 || !canonical.MatchString(text) {
				t.Fatalf("%s = %s, want %v", operation, text, want)
			}
		}
		check("a", d, x)
		check("a+b", d.Add(e), new(big.Rat).Add(x, y))
		want, _ := strconv.ParseFloat(a, 64)
		if got, _ := d.Float(); got != want || d.Cmp(e) != x.Cmp(y) {
			t.Fatalf("Float = %v, Cmp = %d", got, d.Cmp(e))
		}
		if y.Sign() == 0 {
			return
		}
		check("floor", d.Floor(e), floor(x, y))
		nearest := floor(new(big.Rat).Add(new(big.Rat).Abs(x), new(big.Rat).Mul(y, big.NewRat(1, 2))), y)
		check("round", d.Round(e), nearest.Mul(nearest, big.NewRat(int64(x.Sign()), 1)))
	})
}

func rational(text string) *big.Rat {
	r, _ := new(big.Rat).SetString(text)
	return r
}

func floor(x, step *big.Rat) *big.Rat {
	q := new(big.Rat).Quo(x, step)
	q.SetInt(new(big.Int).Div(q.Num(), q.Denom()))
	return q.Mul(q, step)
}
