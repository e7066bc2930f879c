package evaluator_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

// A secret is a field whose name and value occur nowhere else in its payload.
type secret struct{ name, value string }

func jsonObject(fields []secret) []byte {
	var members []string
	for _, f := range fields {
		members = append(members, fmt.Sprintf("%q: %q", f.name, f.value))
	}
	return []byte("{" + strings.Join(members, ", ") + "}")
}

func cborOf(v any) []byte {
	mode, _ := cbor.CoreDetEncOptions().EncMode()
	raw, _ := mode.Marshal(v)
	return raw
}

func isCBOR(raw []byte) bool { return cbor.Wellformed(raw) == nil }

// packings say how each format carries the same fields.
var packings = map[string]struct {
	entity, prefix string
	encode         func([]secret) []byte
	decodes        func([]byte) bool
}{
	"JSON":      {"format: json", "", jsonObject, json.Valid},
	"discovery": {"format: ha-discovery", "", jsonObject, json.Valid},
	"nested JSON": {"description: detected", "*.", func(fields []secret) []byte {
		return fmt.Appendf(nil, `{"x":%s,"y":%s}`, jsonObject(fields[:len(fields)/2]), jsonObject(fields[len(fields)/2:]))
	}, json.Valid},
	"CBOR": {"format: cbor", "", func(fields []secret) []byte {
		object := map[string]string{}
		for _, f := range fields {
			object[f.name] = f.value
		}
		return cborOf(object)
	}, isCBOR},
	"SenML in JSON": {"format: senml", "", func(fields []secret) []byte {
		var pack []map[string]string
		for _, f := range fields {
			pack = append(pack, map[string]string{"n": f.name, "vs": f.value})
		}
		pack[0]["bn"] = "urn:1:"
		raw, _ := json.Marshal(pack)
		return raw
	}, json.Valid},
	"SenML in CBOR": {"format: senml", "", func(fields []secret) []byte {
		var pack []map[int]string
		for _, f := range fields {
			pack = append(pack, map[int]string{0: f.name, 3: f.value})
		}
		pack[0][-2] = "urn:1:"
		return cborOf(pack)
	}, isCBOR},
	"pattern": {`pattern: "{f0};{f1};{f2};{f3};{f4};{f5}"`, "", func(fields []secret) []byte {
		var values []string
		for _, f := range fields {
			values = append(values, f.value)
		}
		return []byte(strings.Join(values, ";"))
	}, func(raw []byte) bool { return bytes.Count(raw, []byte(";")) == 5 }},
}

// Whatever the kinds and policies: no byte of a denied or replaced field reaches the
// reader, the granted ones all do and in their order, and the result decodes.
func TestNoByteOfADeniedKindIsDelivered(t *testing.T) {
	for name, packing := range packings {
		mixed := 0
		for seed := range uint64(150) {
			g := generator{rand.New(rand.NewPCG(seed, 2))}
			rules, fields, want := g.kindsAndPolicies(packing.entity, packing.prefix, name == "pattern")
			set, body := compile(t, rules), packing.encode(fields)
			r := request(set, "bob", read, "s", string(body))
			got := set.Apply(r, set.Decide(r))
			fail := func(what string) {
				t.Helper()
				t.Fatalf("%s, seed %d: %s\n%q\nbecame %q (%s, %v)\n%s", name, seed, what, body, got.Payload, got.Reason, got.Err, rules)
			}
			var places []int
			nothing := len(want) == 0 || name == "pattern" && len(want) < len(fields)
			if nothing != (got.Verdict == evaluator.Denied) {
				fail("the wrong verdict")
			}
			for _, f := range fields {
				value, isGranted := want[f.name]
				if value != f.value && bytes.Contains(got.Payload, []byte(f.value)) || !isGranted && bytes.Contains(got.Payload, []byte(f.name)) {
					fail(f.name + " leaks")
				}
				if isGranted && !nothing {
					places = append(places, bytes.Index(got.Payload, []byte(value)))
				}
			}
			if nothing {
				continue
			}
			var doc payload.Doc
			if doc.ResetAs(got.Payload, r.Message.Topic.Layout()); doc.Err() != nil || !packing.decodes(got.Payload) {
				fail("it does not decode")
			}
			if places[0] < 0 || !slices.IsSorted(places) {
				fail("a granted field is missing or out of order")
			}
			if len(evaluator.PoliciesOf(got.Decision)) > 1 {
				mixed++
			}
		}
		if mixed < 20 {
			t.Errorf("%s: only %d messages were joined from several grants", name, mixed)
		}
	}
}

// kindsAndPolicies returns a policy file, a message's fields, and the values that a reader should get of them.
func (g generator) kindsAndPolicies(entity, prefix string, allFields bool) (rules string, fields []secret, want map[string]string) {
	names := map[string][]string{"k0": {"f0"}, "k1": {"f1"}}
	for i := 2; i < 6; i++ {
		kind := g.pick("k0", "k1", "rest")
		names[kind] = append(names[kind], fmt.Sprint("f", i))
	}
	paths := func(kind string) string { return `["` + prefix + strings.Join(names[kind], `", "`+prefix) + `"]` }
	rules = fmt.Sprintf("entities: {s: {topics: s, owner: ann, data: rest, %s, fields: {k0: %s, k1: %s}}}\npolicies:\n", entity, paths("k0"), paths("k1"))
	general := g.IntN(2) == 0
	if general {
		rules += "  all: {entities: s, priority: -1}\n"
	}
	treatment := map[string]string{}
	for _, kind := range []string{"k0", "k1", "rest"} {
		how := g.pick("", "grant", "grant", "deny", "replace")
		switch {
		case how == "" && general:
			how = "grant"
		case how == "grant":
			rules += fmt.Sprintf("  %s: {data: %[1]s}\n", kind)
		case how == "deny":
			rules += fmt.Sprintf("  %s: {data: %[1]s, effect: deny}\n", kind)
		case how == "replace" && len(names[kind]) > 0:
			var steps []string
			for _, name := range names[kind] {
				steps = append(steps, fmt.Sprintf("set: {field: %q, value: hidden%s, optional: true}", prefix+name, name[1:]))
			}
			rules += fmt.Sprintf("  %s: {data: %[1]s, constraints: [%s]}\n", kind, strings.Join(steps, ", "))
		}
		for _, name := range names[kind] {
			treatment[name] = how
		}
	}
	want = map[string]string{}
	for i := range 6 {
		if f := (secret{fmt.Sprint("f", i), fmt.Sprint("v", 1e8+g.IntN(9e8))}); allFields || len(fields) < 2 && i >= 4 || g.IntN(4) > 0 {
			fields = append(fields, f)
			if how := treatment[f.name]; how == "grant" {
				want[f.name] = f.value
			} else if how == "replace" {
				want[f.name] = fmt.Sprint("hidden", i)
			}
		}
	}
	return rules, fields, want
}
