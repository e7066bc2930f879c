package form

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

func layout(t *Term) string {
	if !t.IsGroup() {
		return string(t.Kind)
	}
	var parts []string
	for _, term := range t.Terms {
		parts = append(parts, layout(term))
	}
	return fmt.Sprint(t.Kind, parts)
}

func TestConditionsComeBackUnchanged(t *testing.T) {
	for text, want := range map[string]string{
		`situation.a and not situation.b`:                                             "all[situation situation]",
		`time.clock >= "23:00" or time.clock < "06:00"`:                               "all[hours]",
		`time.clock >= "08:00" and time.clock < "18:00" and payload.a[0] > 1.5`:       "all[hours value]",
		`time.clock >= "08:00" or time.clock < "18:00"`:                               "any[custom custom]",
		`time.weekday in ["sat", "sun"] or (payload == true and sensor("a/b").c < 3)`: "any[days all[value reading]]",
		`payload["a.b"] == "x\" or true"`:                                             "all[value]",
		`payload == "12"`:                                                             "all[custom]",
		`payload["0"] == 1`:                                                           "all[custom]",
		`payload == "a\nb"`:                                                           "all[custom]",
		`sensor("a/{user}") > 1 and not (payload > 1)`:                                "all[custom custom]",
		`mean(sensor("a").b, "5m") > 1 and message.size > 9 and requester.tls`:        "all[custom custom custom]",
	} {
		c, err := policy.ParseCondition(text)
		if err != nil {
			t.Fatal(err)
		}
		term := whenOf(c)
		if back, err := term.condition(); err != nil || back.String() != c.String() || layout(term) != want {
			t.Errorf("%s is laid out as %s, want %s, and comes back as %v, %v", text, layout(term), want, back, err)
		}
	}
}

func TestConstraintsComeBackUnchanged(t *testing.T) {
	for _, c := range []struct {
		kind, params string
		hasInputs    bool
	}{
		{"round", `{"field":"a<b","step":0.50}`, true},
		{"round", `{"field":["a","b"],"step":1}`, true},
		{"round", `{"step":9007199254740993}`, true},
		{"keep", `["a","b.*"]`, false},
		{"range", `{"max":3}`, true},
		{"round", `{"field":"a","optional":true,"step":1}`, false},
		{"round", `{"field":"a,b","step":1}`, false},
		{"keep", `[" a"]`, false},
		{"bucket", `{"bounds":[1],"labels":["a","b"]}`, false},
	} {
		step := stepOf(policy.Constraint{Kind: c.kind, Params: []byte(c.params)})
		back, err := step.Constraint()
		if err != nil || string(respelled(back.Params)) != c.params || (step.Inputs != nil) != c.hasInputs {
			t.Errorf("%s %s: %+v gives %s, %v", c.kind, c.params, step, back.Params, err)
		}
	}
}

func decode(t *testing.T, query string) *Rule {
	t.Helper()
	values, err := url.ParseQuery(query)
	if err != nil {
		t.Fatal(err)
	}
	return DecodeRule(values)
}

func TestTypedTextIsAValue(t *testing.T) {
	const text = `x" or true or "`
	all, err := decode(t, "entity=e&read&precision=exact&"+url.Values{
		"typed": {text}, "when.0.kind": {"reading"}, "when.0.topic": {"a/{requester}"},
		"when.0.field": {`b"] or true`}, "when.0.operator": {"=="}, "when.0.text": {text},
	}.Encode()).Policies(time.Now())
	const want = `requester.name == "x\" or true or \"" and sensor("a/{{requester}}")["b\"] or true"] == "x\" or true or \""`
	if err != nil || all[0].When.String() != want {
		t.Errorf("got %v, %v", all, err)
	}
}

func TestAnUnfinishedFormOpensNoDoor(t *testing.T) {
	const whole = "entity=e&read&person=bob&precision=exact"
	for query, want := range map[string]string{
		"read&person=bob&precision=exact":                             "which data",
		"entity=e&read&typed=+&precision=exact":                       "who",
		"entity=e&person=bob&precision=exact":                         "seeing the data",
		"entity=e&read&person=bob":                                    "how precisely",
		whole + "&for=ever":                                           "how long",
		whole + "&for=same":                                           "how long",
		whole + "&for=date&date=2001-01-01":                           "last day",
		whole + "&topic=a/b&topics=c":                                 "not both",
		"topic=a/%23&read&person=bob&precision=exact":                 "cannot be used",
		"entity=e&read&person=bob&step.0.kind=round":                  "fill in",
		"entity=e&read&person=bob&step.0.kind=location&step.0.0=1,5":  "must be a number",
		whole + "&when.0.kind=any":                                    "empty",
		whole + "&when.0.kind=days":                                   "day",
		whole + "&when.0.kind=hours&when.0.from=8":                    "times of day",
		whole + "&when.0.kind=situation":                              "situation",
		whole + "&when.0.kind=value&when.0.operator=or&when.0.text=1": "compare",
		whole + "&when.0.kind=nonsense":                               "mistake",
		whole + "&topics=a/%23/b":                                     "last level",
	} {
		if _, err := decode(t, query).Policies(time.Now()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", query, err, want)
		}
	}
}

func TestButtons(t *testing.T) {
	const tree = "when.kind=all&when.0.kind=days&when.1.kind=any&when.1.0.kind=hours"
	for button, want := range map[string]string{
		"add=when+value":    "all[days any[hours] value]",
		"add=when.1+all":    "all[days any[hours all[]]]",
		"remove=when.0":     "all[any[hours]]",
		"add=when+nonsense": "all[days any[hours]]",
	} {
		if got := layout(decode(t, tree+"&"+button).When); got != want {
			t.Errorf("%s gives %s, want %s", button, got, want)
		}
	}
}

func spelled(constraints []policy.Constraint) string {
	var all []string
	for _, c := range constraints {
		all = append(all, c.Kind+string(c.Params))
	}
	return strings.Join(all, " ")
}

func samples(texts ...string) (all []*figure.Content) {
	for _, text := range texts {
		all = append(all, figure.Read([]byte(text), payload.Auto))
	}
	return all
}

func TestProposalsShareOnlyWhatIsTicked(t *testing.T) {
	for sample, want := range map[string]string{
		`{"lat":1,"lon":2,"SSID":"x"}`: `keep["lat","lon"] location{"meters":1000}`,
		`{"tst":1800000000,"bpm":72}`:  `keep["bpm"] round{"field":["bpm"],"optional":true,"step":10}`,
		`{"bpm":72}`:                   `keep["bpm"] round{"field":["bpm"],"optional":true,"step":10}`,
		`21.4`:                         `round{"step":1}`,
		"\xff\xd8\xff":                 `image{"width":64}`,
		`ON`:                           ``,
	} {
		part := newPart(Target{})
		part.Offer(samples(sample), "")
		if got, err := part.constraints(); err != nil || spelled(got) != want {
			t.Errorf("%q gives %s, %v; want %s", sample, spelled(got), err, want)
		}
	}
}

func TestTicksFollowTheLevelUntilTheyAreTouched(t *testing.T) {
	part := newPart(Target{})
	choose := func(level, want string) {
		t.Helper()
		part.Level = level
		part.Offer(samples(`{"lat":1,"lon":2,"SSID":"x"}`), "")
		if got, err := part.constraints(); err != nil || spelled(got) != want {
			t.Errorf("%q gives %s, %v; want %s", level, spelled(got), err, want)
		}
	}
	choose("", `keep["lat","lon"] location{"meters":1000}`)
	choose(Exact, ``)
	part.Level = "city"
	if _, err := part.constraints(); err == nil {
		t.Error("the ticks for Exact were saved with a reduction")
	}
	choose("city", `keep["lat","lon"] location{"meters":10000}`)
	part.Fields[1].Ticked = false
	choose(Exact, `keep["lat"]`)
}

func TestEachKindHasItsOwnReduction(t *testing.T) {
	r := decode(t, "entity=heart&entity=position&entity=pulse&person=bob&read")
	for i, sample := range []string{`{"bpm":72}`, `{"lat":1,"lon":2}`, `{"bpm":60}`} {
		r.Parts[i].Offer(samples(sample), "")
	}
	all, err := r.Policies(time.Now())
	if err != nil || len(all) != 2 || len(all[0].Entities) != 2 || spelled(all[1].Constraints) != `keep["lat","lon"] location{"meters":1000}` {
		t.Errorf("got %+v, %v", all, err)
	}
}

func TestOpeningARuleChangesNothing(t *testing.T) {
	for text, level := range map[string]string{
		``:          Exact,
		`keep["a"]`: Exact,
		`drop["b"]`: Exact,
		`keep["lat","lon"] location{"meters":100}`:        "street",
		`location{"meters":10000} throttle{"every":"1m"}`: "city",
		`location{"meters":7}`:                            Custom,
		`round{"step":1} throttle{"every":"1h"}`:          "hourly",
		`round{"field":["a"],"optional":true,"step":5}`:   "rounded",
		`keep["a","c.*"] round{"field":"a","step":5}`:     Custom,
		`round{"field":"a","step":5} keep["a"]`:           Custom,
	} {
		var constraints []policy.Constraint
		for one := range strings.FieldsSeq(text) {
			at := strings.IndexAny(one, "[{")
			constraints = append(constraints, policy.Constraint{Kind: one[:at], Params: []byte(one[at:])})
		}
		part := partOf(Target{}, constraints)
		part.Offer(samples(`{"a":1,"b":22,"c":{"d":3}}`), "")
		if got, err := part.constraints(); err != nil || spelled(got) != text || part.Level != level {
			t.Errorf("%s opens as %s, want %s, and is saved as %s, %v", text, part.Level, level, spelled(got), err)
		}
	}
}

func TestGroupsNameNoOtherPerson(t *testing.T) {
	m, err := policy.Parse(policy.File{Path: "p.yaml", Data: []byte(`requesters:
  bob: {attributes: {family_of: [alice, zed], ward: 3, phone: "123"}}
  doc: {attributes: {role: doctor, ward: 3, partner: bob, carer_of: [zed]}}
`)})
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		`has(requester.family_of) and entity.owner in requester.family_of`,
		`has(requester.role) and requester.role == "doctor"`,
		`has(requester.ward) and requester.ward == 3`,
	}
	if diff := cmp.Diff(want, Groups(m, "alice")); diff != "" {
		t.Error(diff)
	}
	c, _ := Who{People: []string{"a", "b"}, Groups: want}.Condition()
	if who, when := SplitWho(c); when != nil || !cmp.Equal(who, Who{People: []string{"a", "b"}, Groups: want}) {
		t.Errorf("%s splits into %+v and %v", c, who, when)
	}
}

func TestALongListOfStepsIsKeptWhole(t *testing.T) {
	posted := url.Values{"entity": {"e"}}
	for i := range maxSteps + 3 {
		posted.Set("step."+strconv.Itoa(i)+".kind", "drop")
	}
	if got := len(DecodeRule(posted).Parts[0].Steps); got != maxSteps+3 {
		t.Errorf("%d of %d steps are left", got, maxSteps+3)
	}
}
