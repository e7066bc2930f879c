package yamlfile

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

type sample struct {
	Name    string         `yaml:"name"`
	On      bool           `yaml:"on"`
	Small   uint8          `yaml:"small"`
	Ratio   float64        `yaml:"ratio"`
	Every   time.Duration  `yaml:"every"`
	List    []string       `yaml:"list"`
	Map     map[string]int `yaml:"map"`
	Inner   *sample        `yaml:"inner"`
	Placed  At[string]     `yaml:"placed"`
	Address *netip.Addr    `yaml:"address"`
}

func decode(text string, into *sample) error {
	f, err := Parse("f", []byte(text))
	if err != nil {
		return err
	}
	f.Decode(f.Documents[0], into)
	return f.Problems.Err()
}

func TestDecode(t *testing.T) {
	for text, want := range map[string]sample{
		"name: 007":                {Name: "007"},
		"name: !!str null":         {Name: "null"},
		"name: {user}":             {Name: "{user}"},
		"name: a\tb":               {Name: "a\tb"},
		"on: YES":                  {On: true},
		"small: 010":               {Small: 10},
		"ratio: 1e3":               {Ratio: 1000},
		"every: 1d 12h":            {Every: 36 * time.Hour},
		"list: no":                 {List: []string{"no"}},
		"{list: [switch:0, 9:00]}": {List: []string{"switch:0", "9:00"}},
		`map: {null: 1, "<<": 2}`:  {Map: map[string]int{"null": 1, "<<": 2}},
		"map: {<<: [{a: 1}, {a: 2, b: 2}], b: 3}": {Map: map[string]int{"a": 1, "b": 3}},
		"name: &n x\ninner: {name: *n}":           {Name: "x", Inner: &sample{Name: "x"}},
		"placed:   é":                             {Placed: At[string]{"é", diag.Pos{File: "f", Line: 1, Column: 11}}},
		"address: 10.0.0.1":                       {Address: new(netip.MustParseAddr("10.0.0.1"))},
	} {
		var got sample
		if err := decode(text, &got); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if diff := cmp.Diff(want, got, cmp.Comparer(func(a, b netip.Addr) bool { return a == b })); diff != "" {
			t.Errorf("%s: %s", text, diff)
		}
	}
}

func TestAbsentKeysKeepTheirDefaults(t *testing.T) {
	got := sample{Name: "kept", Inner: &sample{Small: 7}}
	if err := decode("inner: {on: true}", &got); err != nil || got.Name != "kept" || got.Inner.Small != 7 || !got.Inner.On {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestProblems(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 60 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	deep := strings.Repeat("[", 40) + "*a" + strings.Repeat("]", 40)
	for text, want := range map[string]string{
		"nmae: x":                          `f:1:1: unknown key "nmae"; did you mean "name"?`,
		"{name:secret}":                    `f:1:2: unknown key "name:…"; put a space after the colon`,
		"name: a\nname: b":                 `f:2:1: "name" is defined twice; the first is on line 1`,
		"on: true\nname:\u00a0x\nsmall: 1": "no-break space",
		"```yaml\nname: x":                 "Markdown fence",
		"inner:\u00a0x":                    "no-break space",
		"name:":                            `"name" is empty`,
		"name: null":                       `put null in quotes`,
		"name: [a]":                        `"name" must be a single value, not a list`,
		"inner: a":                         `"inner" must be written as "key: value" pairs`,
		"small: 256":                       "out of range",
		"small: -1":                        "out of range",
		"small: 1.5":                       "expected a whole number",
		"ratio: NaN":                       "expected a number",
		"every: 10":                        "with its unit",
		"every: -1s":                       "cannot be negative",
		"every: 1e99d":                     "with its unit",
		"address: x":                       `f:1:10: "address": ParseAddr`,
		"name: !secret x":                  "for a tag",
		"<<: a":                            `"<<" merges keys with values`,
		"[a]: b":                           "a key must be text",
		"list: &a [*a]":                    "inside the value that it stands for",
		bomb:                               "aliases make this file",
		strings.Repeat("[", 1<<20):         "nested more than 64 deep",
		strings.Repeat("- ", 100) + "a":    "nested more than 64 deep",
		"a: &a " + strings.Replace(deep, "*a", "x", 1) + "\nb: " + deep: "nested more than 64 deep",
	} {
		if err := decode(text, &sample{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %.200v, want %s", text, err, want)
		}
	}
}

func TestNumbersKeepTheirDigits(t *testing.T) {
	for text, want := range map[string]string{
		"0.10": "0.10", "+5": "5", "-.5": "-0.5", "5.": "5", "1E+3": "1E+3", "9007199254740993": "9007199254740993",
		"007": "", "0x1f": "", "1_000": "", ".": "", "-": "", "e3": "", ".inf": "",
	} {
		if got, ok := (&Node{Kind: Scalar, Text: text}).Number(); got != want || ok != (want != "") {
			t.Errorf("%s: got %q, %v", text, got, ok)
		}
	}
}
