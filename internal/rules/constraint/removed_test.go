package constraint

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"pgregory.net/rapid"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// A marked field has a value that is found nowhere else in its payload, in any encoding.
type marked struct{ name, mark string }

// A packing puts fields into a payload of some format.
type packing struct {
	format payload.Layout
	prefix string // of the fields' paths
	pack   func(t *rapid.T, fields []marked) []byte
}

func asObject(fields []marked) map[string]any {
	object := map[string]any{}
	for _, f := range fields {
		object[f.name] = map[string]any{"inner": []string{f.mark}}
	}
	return object
}

// asRecords repeats some records, and changes the base name at random.
func asRecords[K comparable](t *rapid.T, fields []marked, bn, bt, n, vs K) (records []map[K]any) {
	for _, f := range fields {
		for range rapid.IntRange(1, 2).Draw(t, "records") {
			record := map[K]any{n: f.name, vs: f.mark}
			if rapid.Bool().Draw(t, "base") {
				record[bn], record[bt] = rapid.SampledFrom([]string{"", "x:", "y"}).Draw(t, "bn"), 1e9
			}
			records = append(records, record)
		}
	}
	return records
}

func asCBOR(v any) []byte { return must(must(cbor.CoreDetEncOptions().EncMode()).Marshal(v)) }

var packings = map[string]packing{
	"json": {payload.JSON, "", func(_ *rapid.T, fields []marked) []byte {
		return append(must(json.MarshalIndent(asObject(fields), "", " ")), 0)
	}},
	"nested json": {payload.Auto, "env.", func(_ *rapid.T, fields []marked) []byte {
		return must(json.Marshal(map[string]any{"env": asObject(fields)}))
	}},
	"cbor": {payload.CBOR, "", func(_ *rapid.T, fields []marked) []byte { return asCBOR(asObject(fields)) }},
	"senml json": {payload.SenML, "", func(t *rapid.T, fields []marked) []byte {
		return must(json.Marshal(asRecords(t, fields, "bn", "bt", "n", "vs")))
	}},
	"senml cbor": {payload.SenML, "", func(t *rapid.T, fields []marked) []byte { return asCBOR(asRecords(t, fields, -2, -3, 0, 3)) }},
	"ha-discovery": {payload.Discovery, "device.", func(_ *rapid.T, fields []marked) []byte {
		raw := must(json.Marshal(map[string]any{"dev": asObject(fields)}))
		return []byte(strings.NewReplacer(`"model"`, `"mdl"`, `"identifiers"`, `"ids"`).Replace(string(raw)))
	}},
	"pattern": {"<{model};{identifiers} / {c}|{d}>", "", func(_ *rapid.T, f []marked) []byte {
		return fmt.Appendf(nil, "<%s;%s / %s|%s>", f[0].mark, f[1].mark, f[2].mark, f[3].mark)
	}},
}

// TestNoByteOfARemovedFieldIsDelivered removes fields in each way that there is.
// What is left has all other fields, and decodes.
func TestNoByteOfARemovedFieldIsDelivered(t *testing.T) {
	for name, p := range packings {
		t.Run(name, func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) { checkRemoval(t, p) })
		})
	}
}

func checkRemoval(t *rapid.T, p packing) {
	var fields []marked
	var kept, removed []string
	for i, name := range []string{"model", "identifiers", "c", "d"} {
		fields = append(fields, marked{name, fmt.Sprint("MARK", i, rapid.StringMatching(`[a-zé]{0,30}`).Draw(t, "text"))})
		if rapid.Bool().Draw(t, "removed") {
			removed = append(removed, p.prefix+name)
		} else {
			kept = append(kept, p.prefix+name)
		}
	}
	if len(kept) == 0 || len(removed) == 0 {
		return
	}
	in := inputAs(p.format, string(p.pack(t, fields)))
	way := rapid.SampledFrom([]string{"keep", "drop", "set", "split"}).Draw(t, "way")
	got, err := remove(t, way, in, kept, removed)
	if strings.Contains(string(p.format), "{") && way != "set" {
		if err == nil {
			t.Fatalf("%q lacks a part of the pattern", got)
		}
		return
	}
	if again := inputAs(p.format, string(got)).Doc; err != nil || again.Err() != nil || again.Encoding() != in.Doc.Encoding() {
		t.Fatalf("%q became %q: %v, %v", in.Doc.Bytes(), got, err, again.Err())
	}
	for _, f := range fields {
		want := 0
		if slices.Contains(kept, p.prefix+f.name) {
			want = bytes.Count(in.Doc.Bytes(), []byte(f.mark))
		}
		if bytes.Count(got, []byte(f.mark[:len("MARK0")])) != want {
			t.Fatalf("%q became %q, which should have %s %d times", in.Doc.Bytes(), got, f.name, want)
		}
	}
}

func remove(t *rapid.T, way string, in *Input, kept, removed []string) ([]byte, error) {
	list := func(paths []string) string { return string(must(json.Marshal(paths))) }
	apply := func(chain string, in *Input) ([]byte, error) {
		out, err := compile(t, chain).Apply(in)
		return out.Payload, err
	}
	switch way {
	case "keep":
		return apply("keep "+list(kept), in)
	case "drop":
		return apply("drop "+list(removed), in)
	case "set":
		return apply(`set {"value":"hidden","field":`+list(removed)+`}`, in)
	}
	// Each kept field is a group of its own, and goes through a chain by itself.
	var groups payload.Groups
	for _, path := range kept {
		groups = append(groups, []payload.Path{must(payload.ParsePath(path))})
	}
	var parts [][]byte
	for _, i := range rapid.Permutation([]int{0, 1, 2}[:len(kept)]).Draw(t, "order") {
		part := input("")
		if err := groups.Select(part.Doc, in.Doc, 1<<i); err != nil {
			return nil, err
		}
		parts = append(parts, must(apply(`keep ["*"]`, part)))
	}
	joined, err := payload.Join(in.Doc, parts, payload.FullNames)
	if want, _ := apply("keep "+list(kept), in); !bytes.Equal(joined, want) {
		t.Fatalf("the parts joined are %q, and keep gives %q", joined, want)
	}
	return joined, err
}
