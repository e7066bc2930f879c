package influx

import (
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

func TestFields(t *testing.T) {
	for payload, want := range map[string]string{
		`21.5`:                           `,value=21.5`,
		`ON`:                             `,value_str="ON"`,
		`{"a":{"b":[1,"2.0"]},"c":null}`: `,a_b_0=1,a_b_1=2`,
		`{"on":true,"a b":"x\"y"}`:       `,on_bool=true,a\ b_str="x\"y"`,
		`{"time":1,"_type":"location"}`:  `,field_time=1,field_type_str="location"`,
		`{"x":"a","x_str":1}`:            `,x_str="a",x_str_=1`,
		`{"a":{"b":1},"a_b":2}`:          `,a_b=1`,
		`{"a":1,"a":2}`:                  ``,
	} {
		got := new(encoder).encode(&history.Point{Topic: "a/b c", Owner: "alice", Entity: "e", Payload: []byte(payload), Time: time.Unix(0, 7)})
		if want = `mqttguard,entity=e,owner=alice,topic=a/b\ c raw="` + doubleQuote.Replace(payload) + `"` + want + " 7"; got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestAPointHasLimitedFields(t *testing.T) {
	line := new(encoder).encode(&history.Point{Payload: []byte("[" + strings.Repeat("1,", 1000) + "1]")})
	if fields := strings.Count(line, "=1"); fields != maxFields {
		t.Errorf("%d fields", fields)
	}
}

func FuzzEncode(f *testing.F) {
	for _, name := range awkwardNames() {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, s string) {
		for _, encoded := range []string{encodeName(s), encodeText(s)} {
			if decode(encoded) != s || !utf8.ValidString(encoded) || strings.Contains(encoded, "\n") {
				t.Errorf("%q became %q", s, encoded)
			}
		}
	})
}
