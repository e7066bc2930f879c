package payload

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

func eachSeed(add func(format Layout, raw []byte)) {
	for _, r := range formatReadings {
		add(Layout(r[0]), []byte(r[1]))
	}
	for _, fault := range formatFaults {
		add(fault.format, []byte(fault.raw))
	}
}

func addSeedsOf(f *testing.F, wanted Layout) {
	eachSeed(func(format Layout, raw []byte) {
		if format == wanted {
			f.Add(raw)
		}
	})
}

func encode(t *testing.T, doc *Doc, names Names) ([]byte, error) {
	var draft Draft
	if err := draft.Reset(doc); err != nil {
		t.Fatal(err)
	}
	return draft.Append(nil, names)
}

// FuzzSenML checks that a resolved pack has no base fields, resolves to itself, and
// comes out the same after being split by a name and joined.
func FuzzSenML(f *testing.F) {
	addSeedsOf(f, SenML)
	f.Fuzz(func(t *testing.T, raw []byte) {
		_ = decoded(string(raw), Auto).Root().HidesRecords()
		doc := decoded(string(raw), SenML)
		if doc.Err() != nil || doc.Tree().Len() == 0 {
			return
		}
		resolved, err := encode(t, doc, FullNames)
		again := decoded(string(resolved), SenML)
		if err != nil || again.Err() != nil || again.Encoding() != doc.Encoding() || again.Tree().Len() != doc.Tree().Len() {
			t.Fatalf("resolved to %q: %v, %v", resolved, err, again.Err())
		}
		for record := range decoded(string(resolved), doc.Encoding()).Root().Children() {
			for member := range record.Children() {
				if l, known := labelOf(member); !known || l < labelName {
					t.Fatalf("%q has the field %q", resolved, member.Key())
				}
			}
		}
		if twice, _ := encode(t, again, FullNames); !bytes.Equal(twice, resolved) {
			t.Fatalf("%q resolves to %q", resolved, twice)
		}
		groups, sets := Groups{{{Key(doc.Tree().Index(0).Key())}}}, []GroupSet{1}
		if in, _ := groups.In(doc); in == 3 {
			sets = []GroupSet{2, 1}
		}
		// A part spells each record anew, so compare what both mean.
		if got := joined(groups, doc, sets...); !reflect.DeepEqual(plainly(decoded(got, SenML).Tree()), plainly(again.Tree())) {
			t.Fatalf("joined to %q, want %q", got, resolved)
		}
	})
}

// FuzzDiscovery checks that writing out abbreviations changes no byte of the result.
func FuzzDiscovery(f *testing.F) {
	addSeedsOf(f, Discovery)
	f.Fuzz(func(t *testing.T, raw []byte) {
		doc, plain := decoded(string(raw), Discovery), decoded(string(raw), JSON)
		if doc.Err() != nil {
			return
		}
		got, err := encode(t, doc, FullNames)
		if want, _ := encode(t, plain, FullNames); err != nil || !bytes.Equal(got, want) || !jsontext.Value(got).IsValid() {
			t.Fatalf("got %q (%v), want %q", got, err, want)
		}
	})
}

// FuzzPattern checks that the parts of a text are written back as they were read.
func FuzzPattern(f *testing.F) {
	eachSeed(func(format Layout, raw []byte) { f.Add(string(format), raw) })
	f.Fuzz(func(t *testing.T, pattern string, raw []byte) {
		format, err := ParsePattern(pattern)
		doc := decoded(string(raw), format)
		if err != nil || doc.Err() != nil {
			return
		}
		got, err := encode(t, doc, FullNames)
		if errors.Is(err, errResultNoFit) {
			return // without its white space, a part can run into a separator
		}
		if again := decoded(string(got), format); err != nil || !reflect.DeepEqual(plainly(again.Root()), plainly(doc.Root())) {
			t.Fatalf("got %q: %v, %v", got, err, again.Err())
		}
	})
}
