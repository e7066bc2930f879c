package payload

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"reflect"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

func addSeeds(f *testing.F) {
	f.Add(typical)
	for _, r := range readings {
		f.Add([]byte(r.raw))
	}
	for _, fault := range faults {
		f.Add([]byte(fault.raw))
	}
}

// plainly returns a value as encoding libraries would, with floats for numbers.
func plainly(v Value) any {
	switch v.Kind() {
	case List:
		list := []any{}
		for i := range v.Len() {
			list = append(list, plainly(v.Index(i)))
		}
		return list
	case Object:
		object := map[string]any{}
		for child := range v.Children() {
			object[child.Key()] = plainly(v.Child(Key(child.Key())))
		}
		return object
	case Number:
		var f float64
		_ = json.Unmarshal([]byte(v.View()), &f)
		return f
	case Bool:
		b, _ := v.Bool()
		return b
	case Null:
		return nil
	default:
		return v.Text()
	}
}

func encodeUnchanged(t *testing.T, doc *Doc) []byte {
	var draft Draft
	if err := draft.Reset(doc); err != nil {
		t.Fatal(err)
	}
	encoded, err := draft.Append(nil, FullNames)
	if err != nil {
		t.Fatal(err)
	}
	if again := decoded(string(encoded), doc.Encoding()); again.Err() != nil || !reflect.DeepEqual(plainly(again.Root()), plainly(doc.Root())) {
		t.Fatalf("encoded as %q, which differs (%v)", encoded, again.Err())
	}
	return encoded
}

// FuzzJSON holds the scanner against jsontext: one verdict, and the same values.
func FuzzJSON(f *testing.F) {
	addSeeds(f)
	f.Add([]byte(`[0,-0,-0.0,999999999,-999999999,4294967297,0.00000001,0.000000001,1.5e1,1E0]`))
	f.Add([]byte(`{"abcd":1,"abcdbcd":2,"abcd1efg":3,"abcd2efg":4,"a":5,"aa":6,"aaa":7,"":8}`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		doc := decoded(string(raw), JSON)
		reference := jsontext.Value(bytes.Clone(bytes.TrimPrefix(bytes.TrimRight(raw, "\x00"), []byte("\ufeff"))))
		if !errors.Is(doc.Err(), errDepth) && reference.IsValid() != (doc.Err() == nil) {
			t.Fatalf("jsontext says valid is %v, we say %v", reference.IsValid(), doc.Err())
		}
		if doc.Err() != nil {
			return
		}
		checkNumbers(t, doc)
		var want any
		if json.Unmarshal(reference, &want) == nil && !reflect.DeepEqual(plainly(doc.Root()), want) {
			t.Fatalf("got %v, want %v", plainly(doc.Root()), want)
		}
		if err := reference.Compact(); err != nil || !bytes.Equal(encodeUnchanged(t, doc), reference) {
			t.Fatalf("encoded as %q, want %q", encodeUnchanged(t, doc), reference)
		}
	})
}

// checkNumbers holds the numbers that the scanner has parsed against their spelling.
func checkNumbers(t *testing.T, doc *Doc) {
	for at := range doc.nodes {
		v := Value{doc, uint32(at)}
		if v.short() == nil {
			continue
		}
		want, _ := decimal.Parse(v.View())
		wantFloat, _ := want.Float()
		got, _ := v.Decimal()
		if gotFloat, _ := v.Float(); got != want || math.Float64bits(gotFloat) != math.Float64bits(wantFloat) {
			t.Fatalf("%s reads as %v and %v", v.View(), got, gotFloat)
		}
	}
}

// FuzzCBOR holds the scanner against fxamacker/cbor. We refuse more than it does,
// but only for a stated reason.
func FuzzCBOR(f *testing.F) {
	addSeeds(f)
	reference, err := cbor.DecOptions{MaxNestedLevels: 65535, MaxArrayElements: MaxValues, MaxMapPairs: MaxValues}.DecMode()
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		doc := decoded(string(raw), CBOR)
		var want any
		theirs := reference.Unmarshal(raw, &want)
		if doc.Err() != nil {
			if theirs == nil && (errors.Is(doc.Err(), errCBOR) || errors.Is(doc.Err(), errTrailing)) {
				t.Fatalf("refused valid CBOR: %v", doc.Err())
			}
			return
		}
		if err := errors.Join(reference.Wellformed(raw), reference.Wellformed(encodeUnchanged(t, doc))); err != nil {
			t.Fatal(err)
		}
		if theirs == nil && !sameCBOR(doc.Root(), want) {
			t.Fatalf("got %v, want %v", plainly(doc.Root()), want)
		}
	})
}

func sameCBOR(v Value, want any) bool {
	switch want := want.(type) {
	case []any:
		for i, element := range want {
			if !sameCBOR(v.Index(i), element) {
				return false
			}
		}
		return v.Len() == len(want)
	case map[any]any:
		for key, member := range want {
			if name, ok := key.(string); ok && !sameCBOR(v.Child(Key(name)), member) {
				return false
			}
		}
		return v.Len() == len(want)
	case uint64:
		return v.View() == new(big.Int).SetUint64(want).String()
	case int64:
		return v.View() == big.NewInt(want).String()
	case float64:
		got, ok := v.Float()
		return !ok && v.Kind() == Other || float32(got) == float32(want)
	case string, bool:
		return plainly(v) == want
	default:
		return true // tags and byte strings have no one Go value
	}
}
