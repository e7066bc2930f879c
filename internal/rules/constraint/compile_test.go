package constraint

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestSenselessParameters(t *testing.T) {
	for _, tt := range [][3]string{
		{`rond {}`, "", `unknown constraint "rond"; did you mean "round"?`},
		{`round {"step":0}`, "step", "round: step must be above 0"},
		{`round {"step":"ten"}`, "step", "step must be a number"},
		{`round {}`, "step", `needs "step"`},
		{`round {"step":1,"feild":"a"}`, "feild", `did you mean "field"?`},
		{`round {"step":1,"field":null}`, "field", "needs at least one field"},
		{`round {"step":1,"field":["a.*","a.0"]}`, "field", `field "a.0" overlaps field "a.*"`},
		{`round {"step":1,"optional":"maybe"}`, "optional", "must be true or false"},
		{`round {`, "", "not valid JSON"},
		{`keep []`, "", "needs at least one field"},
		{`keep {"field":"a"}`, "", "a field is a dotted path"},
		{`drop ["a..b"]`, "", "a name is empty"},
		{`drop ["a[0]"]`, "", "an element is written a.0"},
		{`drop "ssid, bssid"`, "", "several fields are a list"},
		{`round {"field":"a,b","step":1,"optional":true}`, "field", "several fields are a list"},
		{`drop ["$.ssid"]`, "", "starts with its first name"},
		{`drop ["wifi*"]`, "", "* stands only for a whole name"},
		{`drop ["a\\b"]`, "", "a backslash must be followed"},
		{`range {"min":2,"max":1}`, "min", "min 2 is above max 1"},
		{`clamp {"field":"a"}`, "", `needs "min", "max" or both`},
		{`bucket {"bounds":[1,2],"labels":["a","b"]}`, "labels", "needs 3 labels"},
		{`bucket {"bounds":[2,2],"labels":["a","b","c"]}`, "bounds", "each above the one before"},
		{`bucket {"bounds":[2],"labels":["a",[]]}`, "labels", "a label must be"},
		{`location {"meters":0}`, "meters", "must be from 1 to 5000000"},
		{`location {"meters":9,"fields":["lat"]}`, "fields", "the latitude and then the longitude"},
		{`location {"meters":9,"fields":["a.*.y","b.*.x"]}`, "fields", "the same up to their last *"},
		{`zone {"lat":91,"lon":0,"meters":9}`, "lat", "must be from -90 to 90"},
		{`throttle {"every":60}`, "every", "a duration with a unit"},
		{`throttle {"every":"1s"} | throttle {"every":"1m"}`, "", "only one throttle"},
		{`noise {"scale":0}`, "scale", "must be from"},
		{`time {"step":"1500ms"}`, "step", "whole number of seconds"},
		{`set {"field":"a"}`, "value", `needs "value"`},
		{`pseudonymize "user"`, "", "takes named parameters"},
		{`pseudonymize {"topic":"user","field":"a"}`, "field", "a field or a topic variable"},
		{`pseudonymize {"topic":null}`, "topic", "must name a variable"},
		{`average {"window":"0s"}`, "window", "a duration with a unit"},
		{`image {"width":1.5}`, "width", "whole number"},
	} {
		_, err := Compile(specs(tt[0]), nil)
		var faults Errors
		if !errors.As(err, &faults) || len(faults) != 1 || faults[0].Key != tt[1] || !strings.Contains(faults[0].Message, tt[2]) {
			t.Errorf("%s: got %#v", tt[0], err)
		}
	}
}

func TestAllFaultsAtOnce(t *testing.T) {
	_, err := Compile(specs(`round {"step":-1,"x":1} | keep "a" | image {}`), nil)
	faults, _ := errors.AsType[Errors](err)
	var got string
	for _, fault := range faults {
		got += fmt.Sprint(fault.Index, fault.Key, " ")
	}
	if got != "0step 0x 2width " {
		t.Errorf("got %s: %v", got, err)
	}
}

func TestID(t *testing.T) {
	id := func(chain string) string { return compile(t, chain).ID() }
	base := id(`keep "a" | drop "b"`)
	if base != id(`keep "a" | drop "b"`) || base == id(`drop "b" | keep "a"`) || base == id(`keep "a" | drop "c"`) {
		t.Error("the id does not follow the specs")
	}
}

func TestCustomKind(t *testing.T) {
	kind := func(name string, perRequester bool, f Func) Kind {
		return Kind{Name: name, PerRequester: perRequester, New: func([]byte) (Func, error) { return f, nil }}
	}
	sign := func(m Message) ([]byte, error) {
		signed := fmt.Appendf(nil, `{"for":%q,"was":%s,"n":14}`, m.Requester, m.Payload)
		clear(m.Payload)
		return signed, nil
	}
	kinds := []Kind{
		kind("shared", false, sign),
		kind("personal", true, sign),
		kind("quote", false, func(m Message) ([]byte, error) { return m.Payload, errors.New(string(m.Payload)) }),
		kind("nothing", false, func(Message) ([]byte, error) { return nil, nil }),
		kind("keep", false, sign),
		{Name: "picky", New: func([]byte) (Func, error) { return nil, errors.New("needs a colour") }},
	}
	in := input("87")
	expect(t, compile(t, `personal`, kinds...), in, `{"for":"bob","was":87,"n":14}`)
	expect(t, compile(t, `round {"step":10} | shared | round {"field":"n","step":10}`, kinds...), in, `{"for":"","was":90,"n":10}`)
	expect(t, compile(t, `quote`, kinds...), in, "!quote: the message was refused")
	expect(t, compile(t, `nothing`, kinds...), in, "!nothing: the message was refused")
	expect(t, compile(t, `quote`, kinds...), input(""), "")
	if compile(t, `shared`, kinds...).PerRequester() || !compile(t, `personal`, kinds...).PerRequester() {
		t.Error("PerRequester does not follow the kind")
	}
	const want = "constraint 1: picky: needs a colour\nconstraint 2: keep: the program defines its own kind under this built-in name"
	if _, err := Compile(specs(`picky | keep "a"`), kinds); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
