package sharing

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/policy"
)

func TestGivesAsMuch(t *testing.T) {
	parse := func(text string) (all []policy.Constraint) {
		for one := range strings.FieldsSeq(text) {
			at := strings.IndexAny(one, "[{")
			all = append(all, policy.Constraint{Kind: one[:at], Params: []byte(one[at:])})
		}
		return all
	}
	for _, c := range []struct {
		a, b string
		want bool
	}{
		{``, `location{"meters":1}`, true},
		{`location{"meters":100}`, ``, false},
		{`location{"meters":100}`, `keep["lat"] location{"meters":1000}`, true},
		{`location{"meters":1000}`, `location{"meters":100}`, false},
		{`location{"meters":100}`, `location{"fields":["a","b"],"meters":1000}`, false},
		{`image{"width":320}`, `image{"width":64}`, true},
		{`image{"width":64}`, `image{"width":320}`, false},
		{`keep["a","b"]`, `keep["a"]`, true},
		{`keep["a"]`, `keep["a","b"]`, false},
		{`drop["b"]`, `keep["a"]`, true},
		{`drop["a.b"]`, `keep["a"]`, false},
		{`round{"field":["a","b"],"step":1}`, `keep["a"] round{"field":"a","step":5}`, true},
		{`round{"field":["a","b"],"step":1}`, `round{"field":"a","step":5}`, false},
		{`round{"step":10}`, `bucket{"bounds":[50,100]}`, true},
		{`round{"step":10}`, `bucket{"bounds":[50,55]}`, false},
		{`bucket{"bounds":[50]}`, `bucket{"bounds":[70]}`, false},
		{`round{"step":1} throttle{"every":"1h"}`, `round{"step":5}`, false},
	} {
		if got := givesAsMuch(parse(c.a), parse(c.b)); got != c.want {
			t.Errorf("%s in the place of %s: %v", c.a, c.b, got)
		}
	}
}
