package policy

import (
	"flag"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// The flags on the command line are parsed after these, and win.
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "300")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

func TestConditionsPrintInOneSpelling(t *testing.T) {
	for text, want := range map[string]string{
		`payload.a=='x'&&!requester.tls||payload`:      `(payload.a == "x" and not requester.tls) or payload`,
		`(payload.a and payload.b) and (payload.c)`:    `payload.a and payload.b and payload.c`,
		`not requester.role == "x"`:                    `not (requester.role == "x")`,
		`not requester.role not in ["x"]`:              `not (requester.role not in ["x"])`,
		`not (purpose in ["a"])`:                       `not (purpose in ["a"])`,
		`message.topic not contains "x"`:               `not (message.topic contains "x")`,
		`60 <= payload.bpm < 100`:                      `60 <= payload.bpm and payload.bpm < 100`,
		`payload["switch:0"]["on"][0] != nil`:          `payload["switch:0"].on[0] != null`,
		`payload.id == 9007199254740993`:               `payload.id == 9007199254740993`,
		`payload in [-1.50, +2, 1e3]`:                  `payload in [-1.5, 2, 1000]`,
		`situation["night-time"] == false`:             `not situation["night-time"]`,
		`"9:05" < time.clock`:                          `"09:05" < time.clock`,
		`time.weekday in ["Saturday", "SUN"]`:          `time.weekday in ["sat", "sun"]`,
		`time.date >= "2026-1-2"`:                      `time.date >= "2026-01-02"`,
		`count(sensor("a/{b}-{{c}}"), "120m") > 2`:     `count(sensor("a/{b}-{{c}}"), "2h") > 2`,
		"payload matches `^\\d+$`":                     `payload matches "^\\d+$"`,
		`requester.ip in ["FE80:0::1"]`:                `requester.ip in ["fe80::1"]`,
		`requester.ip contains "10."`:                  `requester.ip contains "10."`,
		`cidr(requester.ip,"10.0.0.0/8")`:              `cidr(requester.ip, "10.0.0.0/8")`,
		`distance(payload.a,context.x.b,1,entity.c)<5`: `distance(payload.a, context.x.b, 1, entity.c) < 5`,
	} {
		if c, err := ParseCondition(text); err != nil || c.String() != want {
			t.Errorf("%s: got %v, %v", text, c, err)
		}
	}
}

func TestTheRestOfTheExpressionLanguageIsRefused(t *testing.T) {
	for _, text := range []string{
		`let x = 1; x == 1`, `true; false`, `true ? true : false`, `if true { true } else { false }`, `payload?.a`, `payload.a ?? true`,
		`payload[1:2] == 1`, `payload[-1] == 1`, `payload[topic.a]`, `payload in 1..3`, `all(payload, # > 1)`, `{a: 1} == payload`,
		`b"x" == payload`, `-payload > 1`, `not not payload == 1`, `payload()`, `has(payload).a`, `has()`, `has(1)`, `age(payload) > 1`,
		`sensor(topic.a)`, `situation.a.b`, `situation.a > 1`, `purpose.a == 1`, `requester.name.a == 1`, `requester[0]`, `topic == "a"`,
		`payload in [[1]]`, `payload in [topic.a]`, `payload < true`, `requester.tls == "true"`, `message.qos == "high"`, `purpose == ["a"]`,
		strings.Repeat("not ", 100) + "payload", strings.Repeat("(", 20000), strings.Repeat("payload or ", 10000) + "true",
	} {
		if c, err := ParseCondition(text); err == nil || c != nil {
			t.Errorf("%.60s was read as %v", text, c)
		}
	}
}

func TestAMadeUpOperatorOrNumberAddsNoTerms(t *testing.T) {
	payload := &Field{Root: RootPayload}
	if c, err := ParseCondition((&Comparison{Left: payload, Operator: "or true or", Right: payload}).String()); err == nil {
		t.Errorf("read as %v", c)
	}
	if got := (Value{Kind: Number, Number: 1, Text: "1 or true"}).String(); got != "1" {
		t.Errorf("printed as %s", got)
	}
}

// anyText favours what has a meaning in conditions or in YAML.
var anyText = rapid.OneOf(rapid.String(), rapid.Map(
	rapid.SliceOfN(rapid.SampledFrom([]string{
		`"`, `'`, `\`, "`", "\n", "\r", "\t", " ", " #", ": ", "{", "}", "[", "]", ",", "<<", "*", "&", "!", "-", "---", "~", "%",
		"not", "in", "or", "let", "if", "null", "True", "no", "007", "1e3", "é", "\u0085", "\u2028", "\ufeff", "\x00", "//",
	}), 0, 4),
	func(parts []string) string { return strings.Join(parts, "") }))

func drawPath(t *rapid.T) []Step {
	return rapid.SliceOfN(rapid.OneOf(
		rapid.Map(anyText, func(key string) Step { return Step{Key: key} }),
		rapid.Map(rapid.IntRange(0, 99), func(i int) Step { return Step{Index: i, IsIndex: true} }),
	), 0, 3).Draw(t, "path")
}

var anyScalar = rapid.OneOf(
	rapid.Map(anyText, StringValue),
	rapid.Map(rapid.Float64(), NumberValue),
	rapid.SampledFrom([]Value{{}, {Kind: Bool}, {Kind: Bool, Bool: true}}))

func drawSensor(t *rapid.T) *Sensor {
	level := strings.NewReplacer("+", "", "#", "", "/", "", "\x00", "").Replace(anyText.Draw(t, "level"))
	return &Sensor{Topic: Pattern{Levels: []Level{{Text: "home"}, {Text: "alice"}, {Text: level}}}, Path: drawPath(t)}
}

// drawVariable draws an operand that can have any type.
func drawVariable(t *rapid.T) Operand {
	switch rapid.IntRange(0, 2).Draw(t, "operand") {
	case 0:
		return &Field{Root: RootPayload, Path: drawPath(t)}
	case 1:
		return &Field{Root: RootRequester, Name: anyText.Draw(t, "attribute") + "_", Path: drawPath(t)}
	}
	return drawSensor(t)
}

func drawCondition(t *rapid.T, depth int, within Connective, situation func() string) Condition {
	literal := func(v Value) Operand { return &Literal{Value: v} }
	operator := func(choices ...Operator) Operator { return rapid.SampledFrom(choices).Draw(t, "operator") }
	switch shape := rapid.IntRange(0, 5+min(depth, 1)*4).Draw(t, "shape"); shape {
	case 0:
		return &SituationRef{Name: situation()}
	case 1:
		return &Check{Operand: drawVariable(t)}
	case 2:
		return &Check{Operand: &Call{Function: Has, Args: []Operand{drawVariable(t)}}}
	case 3:
		return &Comparison{Left: drawVariable(t), Operator: operator(Equal, NotEqual, Contains), Right: literal(anyScalar.Draw(t, "value"))}
	case 4:
		list := Value{Kind: List, List: rapid.SliceOfN(anyScalar, 0, 3).Draw(t, "list")}
		return &Comparison{Left: drawVariable(t), Operator: operator(In, NotIn), Right: literal(list)}
	case 5:
		window := &Window{
			Function: rapid.SampledFrom([]Function{Mean, Min, Max, Count}).Draw(t, "function"),
			Sensor:   drawSensor(t),
			Length:   time.Duration(rapid.Int64Range(int64(time.Second), int64(30*24*time.Hour)).Draw(t, "length")),
		}
		return &Comparison{Left: window, Operator: operator(Less, LessOrEqual, Greater, GreaterOrEqual), Right: drawVariable(t)}
	}
	c := &Composite{Connective: rapid.SampledFrom([]Connective{And, Or, Not}).Draw(t, "connective")}
	if c.Connective == within {
		c.Connective = Not
	}
	for len(c.Terms) == 0 || c.Connective != Not && len(c.Terms) < 3 {
		c.Terms = append(c.Terms, drawCondition(t, depth-1, c.Connective, situation))
	}
	return c
}

func TestEveryTreePrintsAndParsesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawCondition(t, 3, "", func() string { return anyText.Draw(t, "situation") })
		got, err := ParseCondition(want.String())
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got, sameMeaning); diff != "" {
			t.Fatalf("%s\n%s", want, diff)
		}
	})
}
