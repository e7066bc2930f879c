package constraint

import (
	"strings"
	"testing"
)

func TestKeep(t *testing.T) {
	examples{
		`keep ["a","b.c"]`: {
			{`{"z":0, "b": {"d":1,"c":2.50}, "a":9007199254740993}`, `{"b":{"c":2.50},"a":9007199254740993}`},
			{"\ufeff" + `{"\u0061":"\u00e9","x":1}`, `{"\u0061":"\u00e9"}`},
			{`{"a":{ "deep": [1, 2] }}`, `{"a":{"deep":[1,2]}}`},
			{`{"b":"secret"}`, `{}`},
			{`{"b":[{"c":1}]}`, `{}`},
			{`{"b":{"d":1}}`, `{}`},
			{`{"b.c":1}`, `{}`},
			{`null`, `null`},
			{``, ``},
			{`21.4`, `!keep: the payload has no fields`},
			{`[{"a":1}]`, `!keep: the payload has no fields`},
			{`{"a":1,"a":2}`, `!keep: the payload has a duplicate key`},
			{`{"a":1} x`, `!keep: the payload has data after its end`},
			{`{"a":1,"x":nan}`, `!keep: the payload is not valid JSON`},
			{"\xff\xd8\xff", `!keep: the payload is binary`},
		},
		`keep "*.t"`:                        {{`{"kitchen":{"t":1,"h":2},"secret room":{"h":3},"n":4}`, `{"kitchen":{"t":1}}`}},
		`keep ["a\\.b","l.1"]`:              {{`{"a.b":1,"a":{"b":2},"l":[7,8,9]}`, `{"a.b":1,"l":[8]}`}},
		`keep ["a","a.b"] | keep ["a.c"]`:   {{`{"a":{"b":1,"c":2}}`, `{"a":{"c":2}}`}},
		`keep ["a.b","a.c"] | keep ["a.c"]`: {{`{"a":{"b":1,"c":2}}`, `{"a":{"c":2}}`}},
		`drop ["a"] | keep ["a","b"]`:       {{`{"a":1,"b":2}`, `{"b":2}`}},
	}.run(t)
}

func TestDrop(t *testing.T) {
	const wrongShape = `!drop: field "b.c" lies under a value of the wrong type`
	examples{
		`drop ["a","b.c"]`: {
			{`{"\u0061":1,"b":{"c":2,"d":3.0}}`, `{"b":{"d":3.0}}`},
			{`{ "x": 1 }`, `{"x":1}`},
			{`{"b":5}`, `{"b":5}`},
			{`{"b":null}`, `{"b":null}`},
			{`{"b":[{"c":1}]}`, wrongShape},
			{`{"b":"{\"c\":1}"}`, wrongShape},
			{`[{"a":1}]`, `!drop: field "a" lies under a value of the wrong type`},
			{`a=1`, `!drop: the payload has no fields`},
		},
		`drop ["0","1","1"]`: {{`[1,2,3]`, `[3]`}},
		`drop "*.id"`:        {{`{"Time":"now","DS":{"id":1,"t":2}}`, `{"Time":"now","DS":{"t":2}}`}},
	}.run(t)
}

func TestPathsAndOptional(t *testing.T) {
	const wrongShape = `!round: field "a.b" lies under a value of the wrong type`
	examples{
		`round {"field":"a.b","step":10}`: {
			{`{"a":{}}`, `!round: field "a.b" is absent`},
			{`{"a":null}`, `{"a":null}`},
			{`{"a":{"b":null}}`, `{"a":{"b":null}}`},
			{`{"a":{"b":[87]}}`, `!round: field "a.b" is not a number`},
			{`{"a":{"b":true}}`, `!round: field "a.b" is not a number`},
		},
		`round {"field":"a.b","step":10,"optional":true}`: {
			{`{"x":1}`, `{"x":1}`},
			{`{"a":87}`, wrongShape},
			{`{"a":[{"b":87}]}`, wrongShape},
			{`87`, wrongShape},
			{`{"a":{"b":"high"}}`, `!round: field "a.b" is not a number`},
		},
		`round {"field":["a","l.*"],"step":10}`: {
			{`{"a":14,"l":[15,null,"26"]}`, `{"a":10,"l":[20,null,"30"]}`},
			{`{"a":14,"l":[]}`, `{"a":10,"l":[]}`},
			{`{"a":14,"l":15}`, `!round: field "l.*" lies under a value of the wrong type`},
		},
		`round {"field":"*.t","step":10,"optional":true}`: {
			{`{"Time":"now","DS":{"t":21}}`, `{"Time":"now","DS":{"t":20}}`},
			{`[21]`, `!round: field "*.t" lies under a value of the wrong type`},
			{`{"DS":[{"t":21}]}`, `!round: field "*.t" lies under a value of the wrong type`},
		},
		`drop "0" | round {"field":"0","step":10}`: {{`[11,22,33]`, `[20,33]`}},
	}.run(t)
}

func TestSet(t *testing.T) {
	examples{
		`set {"field":"a","value":"x\"y"}`: {
			{`{"a":{"b":1},"c":2}`, `{"a":"x\"y","c":2}`},
			{`{"a":null}`, `{"a":"x\"y"}`},
			{`{}`, `!set: field "a" is absent`},
		},
		`set {"value":"hidden"}`:                                               {{`ON`, `hidden`}, {`"ON"`, `"hidden"`}},
		`set {"field":"a","value":null}`:                                       {{`{"a":1}`, `{"a":null}`}},
		`set {"field":"*","value":[1,{}]}`:                                     {{`{"a":[2],"b":3}`, `{"a":[1,{}],"b":[1,{}]}`}},
		`set {"field":"a","value":{"b":14}} | round {"field":"a.b","step":10}`: {{`{"a":1}`, `{"a":{"b":10}}`}},
	}.run(t)
}

func TestCBOR(t *testing.T) {
	examples{
		`round {"field":"v","step":10}`: {
			// However the publisher spelled 87.5 or 88, the reader gets one 90.
			{unhex("a1 6176 f95578"), unhex("a1 6176 185a")},
			{unhex("a1 6176 fb4055e00000000000"), unhex("a1 6176 185a")},
			{unhex("bf 6176 1a00000058 ff"), unhex("a1 6176 185a")},
			{unhex("a1 6176 c24158"), unhex("a1 6176 185a")},
			{unhex("a1 6176 3857"), unhex("a1 6176 3859")},
			{unhex("a1 6176 1bffffffffffffffff"), unhex("a1 6176 c249010000000000000004")},
			{unhex("a1 6176 623838"), unhex("a1 6176 623930")},
			{unhex("a2 6176 01 6178 d82549010203040506070809"), unhex("a2 6176 00 6178 d82549010203040506070809")},
			{unhex("a1 6176 f97e00"), `!round: field "v" is not a number`},
		},
		`round {"step":0.1}`:                              {{unhex("fa3e19999a"), unhex("fb3fc999999999999a")}},
		`keep ["-2"]`:                                     {{unhex("d9d9f7 a2 21 f93c00 02 03"), unhex("d9d9f7 a1 21 f93c00")}},
		`time {"field":"*","step":"1m"}`:                  {{unhex("81 c1 187b"), unhex("81 c1 1878")}},
		`set {"field":"0","value":"x"}`:                   {{unhex("81 c1 187b"), unhex("81 6178")}},
		`set {"field":"0","value":{"a":[1e2,true,null]}}`: {{unhex("81 00"), unhex("81 a1 6161 83 1864 f5 f6")}},
	}.run(t)
}

func TestMegabyteList(t *testing.T) {
	list := func(element string) string { return "[" + strings.Repeat(element+",", 1<<15) + element + "]" }
	if got := result(compile(t, `round {"field":"*","step":10}`), input(list("7.0000000000000"+strings.Repeat(" ", 16)))); got != list("10") {
		t.Errorf("got %.80q", got)
	}
	grow := compile(t, `set {"field":"*","value":"`+strings.Repeat("x", 1100)+`"}`)
	if got := result(grow, input(list("7"))); got != `!set: field "*" makes the payload too large` {
		t.Errorf("got %.80q", got)
	}
}
