package figure

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

func read(text string) *Content { return Read([]byte(text), payload.Auto) }

func TestFields(t *testing.T) {
	for raw, want := range map[string]string{
		`{"a":{"b.c":[1,null]},"d":{},"e":"x"}`: `a.b\.c.0=1 a.b\.c.1=null d=(empty) e=x`,
		"21.4\r\n":                              "=21.4",
		"\xa1\x61a\x01":                         "a=1",
		"\x00\xfe\x01":                          "=(3 bytes that are not text)",
		`{"a":1,"a":2}`:                         `={"a":1,"a":2}`,
		"\x89PNG\r\n\x1a\n":                     "",
	} {
		var got []string
		for _, f := range read(raw).Fields {
			got = append(got, f.Name+"="+f.Text)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q gives %q, want %q", raw, got, want)
		}
	}
	large := read(`["` + strings.Repeat("é", 9999) + `"` + strings.Repeat(",1", 9999) + "]")
	if len(large.Fields) != maxFields || !large.Cut || len(large.Fields[0].Text) > 3*maxFieldText {
		t.Errorf("a large payload has %d fields", len(large.Fields))
	}
}

func TestCompare(t *testing.T) {
	location := []policy.Constraint{{Kind: "location", Params: []byte(`{"fields":["y","x"],"meters":1000}`)}}
	// 250 m north of the centre, and 111 m east of it, across the date line.
	c := Compare(read(`{"y":60.00225,"x":-179.999,"ssid":"a"}`), read(`{"y":60,"x":179.999}`), location)
	if got := fmt.Sprint(c.Map, c.Hidden, c.Chart); got != "&{1000 0.111 -0.25} [ssid] <nil>" {
		t.Errorf("got %s", got)
	}
	scaled := []policy.Constraint{{Kind: "location", Params: []byte(`{"meters":1000,"scale":100000}`)}}
	c = Compare(read(`{"lat":6000225,"lon":0}`), read(`{"lat":6000000,"lon":0}`), scaled)
	if got := fmt.Sprint(c.Map); got != "&{1000 0 -0.25}" {
		t.Errorf("got %s", got)
	}
	c = Compare(read(`{"tst":1800000001,"a":1,"bpm":"87.5"}`), read(`{"tst":1800000000,"a":1,"bpm":"90"}`), location)
	if got := fmt.Sprint(c.Map, c.Chart); got != "<nil> &{bpm 87.5 90}" {
		t.Errorf("got %s", got)
	}
}

func TestADeliveredFieldIsNeverCalledHidden(t *testing.T) {
	long := strings.Repeat("x", 2*maxFieldText)
	for _, c := range []struct {
		format            payload.Layout
		original, reduced string
	}{
		{payload.SenML, `[{"bn":"urn:dev:1.2:","n":"weight","v":71.3},{"n":"fat","v":22}]`, `[{"n":"urn:dev:1.2:weight","v":70}]`},
		{payload.SenML, `[{"bn":"` + long + `","n":"weight","v":71.3},{"n":"fat","v":22}]`, `[{"n":"` + long + `weight","v":70}]`},
		{payload.JSON, `{"` + long + `":71.3,"fat":22}`, `{"` + long + `":70}`},
	} {
		got := Compare(Read([]byte(c.original), c.format), Read([]byte(c.reduced), c.format), nil)
		if fmt.Sprint(got.Hidden) != "[fat]" || len(got.Rows) != 1 || !got.Rows[0].Changed {
			t.Errorf("%s: hidden %v, rows %v", c.reduced, got.Hidden, got.Rows)
		}
	}
}
