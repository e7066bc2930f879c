package payload

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
)

func decoded(raw string, format Layout) *Doc {
	doc := new(Doc)
	doc.ResetAs([]byte(raw), format)
	return doc
}

func unhex(text string) string {
	raw, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return string(raw)
}

type reading struct {
	raw, path string
	format    Layout
	kind      Kind
	text      string
}

var readings = []reading{
	{"21.4", "", Text, Number, "21.4"},
	{"\ufeff 21.4\r\n", "", Text, Number, "21.4"},
	{"ON", "", Text, String, "ON"},
	{"nan", "", Text, String, "nan"},
	{"21.4 °C", "", Text, String, "21.4 °C"},
	{"true", "", Text, Bool, "true"},
	{"null", "", Text, Null, "null"},
	{" ", "", Text, String, ""},
	{`"a\tb"`, "", JSON, String, "a\tb"},
	{"\ufeff {\"a\" : [ 1 , {\"b\":2e3} ] }\n", "a.1.b", JSON, Number, "2e3"},
	{`{"l\u0061t":1}`, "lat", JSON, Number, "1"},
	{`{"größe":"\ud83d\ude00"}`, "größe", JSON, String, "😀"},
	{`{"a.b":{"0":9007199254740993}}`, `a\.b.0`, JSON, Number, "9007199254740993"},
	{`{"a":[1]}`, "a.1", JSON, Missing, ""},
	{`{"a":1}`, "a.b", JSON, Missing, ""},
	{unhex("a1 6161 1857"), "a", CBOR, Number, "87"},
	{unhex("a1 21 fa3e19999a"), "-2", CBOR, Number, "0.15"},
	{unhex("d9d9f7 bf 6161 7f 6178 6179 ff ff"), "a", CBOR, String, "xy"},
	{unhex("81 3bffffffffffffffff"), "0", CBOR, Number, "-18446744073709551616"},
	{unhex("81 c249010000000000000000"), "0", CBOR, Number, "18446744073709551616"},
	{unhex("f95578"), "", CBOR, Number, "87.5"},
	{unhex("f97e00"), "", CBOR, Other, ""},
	{unhex("81 426869"), "0", CBOR, Other, "hi"},
	{"{\"bpm\":171}\n\x00\x00", "bpm", JSON, Number, "171"},
	{"171\x00", "", Text, Number, "171"},
	{"ON\r\n\x00", "", Text, String, "ON"},
	{"\x00\x00", "", Binary, Missing, ""},
	{"1\x002", "", Binary, Missing, ""},
	{unhex("c4 82 21 196ab3"), "", CBOR, Number, "273.15"},
	{unhex("c4 82 21 196ab3"), "1", CBOR, Missing, ""},
	{unhex("c4 82 21 00"), "", CBOR, Number, "0"},
	{unhex("82 c4 9f 02 c24101 ff 07"), "0", CBOR, Number, "1e2"},
	{unhex("82 c4 9f 02 c24101 ff 07"), "1", CBOR, Number, "7"},
	{unhex("c5 82 20 03"), "", CBOR, Number, "1.5"},
	{unhex("c5 82 03 22"), "", CBOR, Number, "-24"},
	{unhex("c5 82 3b7fffffffffffffff 01"), "", CBOR, Other, ""},
	{unhex("c4 83 01 02 03"), "", CBOR, Other, ""},
	{unhex("d81e 82 01 03"), "", CBOR, Other, ""},
	{"\x89PNG\r\n\x1a\n", "", Binary, Missing, ""},
	{"\xff\xd8\xff", "", Binary, Missing, ""},
	{"\x05", "", Binary, Missing, ""},
}

func TestReading(t *testing.T) {
	for _, r := range readings {
		path, _ := ParsePath(r.path)
		doc := decoded(r.raw, Auto)
		if v := doc.Get(path); doc.Encoding() != r.format || v.Kind() != r.kind || v.Text() != r.text {
			t.Errorf("%q at %q: %v, kind %d, %q (%v)", r.raw, r.path, doc.Encoding(), v.Kind(), v.Text(), doc.Err())
		}
	}
}

func TestStatedFormatIsNotSecondGuessed(t *testing.T) {
	if got := decoded("[warn] hot", Text).Root().Text(); got != "[warn] hot" {
		t.Errorf("text: %q", got)
	}
	if got, _ := decoded("\x18\x57", CBOR).Root().Float(); got != 87 {
		t.Errorf("cbor: %v", got)
	}
	for format, raw := range map[Layout]string{JSON: "ON", Binary: "{}", Text: "\xff", CBOR: "{}"} {
		if decoded(raw, format).Err() == nil {
			t.Errorf("%q decodes as %v", raw, format)
		}
	}
}

func manyKeys(n int, last string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, `"k%06dk":0,`, i)
	}
	return fmt.Sprintf(`{%s%q:0}`, &b, last)
}

var faults = []struct {
	raw  string
	want error
}{
	{"", errEmpty},
	{`{"a":1,"a":2}`, errDuplicate},
	{`{"x":[{"a":1,"\u0061":2}]}`, errDuplicate},
	{`{"":1,"":2}`, errDuplicate},
	{manyKeys(smallObject-1, "k000003k"), errDuplicate},
	{manyKeys(smallObject, "k000003k"), errDuplicate},
	{manyKeys(smallObject, "other"), nil},
	{`{"a":1}{"a":2}`, errTrailing},
	{"{}\x00", nil},
	{"{}\x00x", errTrailing},
	{"{\x00}", errJSON},
	{`{"a":nan}`, errJSON},
	{`{"a":01}`, errJSON},
	{`{"a":1,}`, errJSON},
	{`{"a":"\ud800"}`, errJSON},
	{"{\"a\":\"\xff\"}", errJSON},
	{`{"a":"b`, errJSON},
	{`"b\`, errJSON},
	{strings.Repeat("[", MaxDepth) + strings.Repeat("]", MaxDepth), nil},
	{strings.Repeat("[", MaxDepth+1), errDepth},
	{strings.Repeat("\x81", MaxDepth+1), errDepth},
	{unhex("a2 6161 01 7801 61 02"), errDuplicate},
	{unhex("a2 01 01 6131 02"), errDuplicate},
	{unhex("a0 00"), errTrailing},
	{unhex("9b ffffffffffffffff"), errCBOR},
	{unhex("81 7b ffffffffffffffff"), errCBOR},
	{unhex("81 61ff"), errCBOR},
	{unhex("bf 6161 ff"), errCBOR},
	{unhex("a1 80 00"), errCBORKey},
	{unhex("81 d819 00"), errCBORReference},
}

func TestFaults(t *testing.T) {
	for _, f := range faults {
		doc := decoded(f.raw, Auto)
		if err := doc.Err(); !errors.Is(err, f.want) || err != nil && doc.Root().Kind() != Missing {
			t.Errorf("%q: got %v, want %v", f.raw, err, f.want)
		}
	}
}

func TestLargePayloadIsBoundedAndNotKept(t *testing.T) {
	for _, raw := range []string{"[0,0]", "\x82\x00\x00"} {
		doc := decoded(raw, Auto)
		doc.nodes = make([]node, MaxValues-2, MaxValues) // as if that many values had come before
		if !errors.Is(doc.Err(), errTooLarge) {
			t.Errorf("got %v", doc.Err())
		}
		if doc.ResetAs(nil, Auto); cap(doc.nodes) > keptNodes || cap(doc.extra) > keptBytes {
			t.Errorf("kept %d nodes and %d bytes", cap(doc.nodes), cap(doc.extra))
		}
	}
}

func TestFloat(t *testing.T) {
	for raw, want := range map[string]float64{`"20.500000"`: 20.5, `" 7"`: 7, "+5": 5, "1e2": 100} {
		if got, ok := decoded(raw, Auto).Root().Float(); !ok || got != want {
			t.Errorf("%s: %v, %v", raw, got, ok)
		}
	}
	for _, raw := range []string{"nan", "inf", "1e309", "1e999999999", "true", `""`, "[1]"} {
		if got, ok := decoded(raw, Auto).Root().Float(); ok {
			t.Errorf("%s is %v", raw, got)
		}
	}
}

func TestKeyAndIndexDoNotStandInForEachOther(t *testing.T) {
	if decoded(`{"0":1}`, Auto).Get(Path{Index(0)}).Kind() != Missing || decoded(`[1]`, Auto).Get(Path{Key("0")}).Kind() != Missing {
		t.Error("a step matched the wrong kind of container")
	}
}

func TestReadingDoesNotAllocate(t *testing.T) {
	var doc Doc
	lat, tid := Path{Key("lat")}, Path{Key("tid")}
	allocs := testing.AllocsPerRun(100, func() {
		doc.ResetAs(typical, Auto)
		if f, _ := doc.Get(lat).Float(); f != 48.745123 || doc.Get(tid).View() != "al" {
			t.Fatal("wrong values")
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
