package constraint

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/go-json-experiment/json/jsontext"
	"pgregory.net/rapid"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/geo"
)

var someKeys = rapid.SampledFrom([]string{"a", "b", "0", `é"`})

func someValue(depth int) *rapid.Generator[any] {
	scalars := rapid.OneOf(
		rapid.Float64Range(-200, 200).AsAny(), rapid.Int64().AsAny(), rapid.String().AsAny(),
		rapid.SampledFrom([]any{nil, true, "20.50", "2026-03-01T12:14:59Z"}))
	if depth == 0 {
		return scalars
	}
	inner := someValue(depth - 1)
	return rapid.OneOf(rapid.MapOfN(someKeys, inner, 0, 4).AsAny(), rapid.SliceOfN(inner, 0, 3).AsAny(), scalars)
}

var somePath = rapid.SliceOfN(rapid.OneOf(rapid.Just("*"), someKeys), 1, 3)

// someKinds have a place for a path.
var someKinds = []string{
	`keep %s`, `drop %s`,
	`range {"field":%s,"optional":true,"min":0}`,
	`round {"field":%s,"optional":true,"step":0.3}`,
	`clamp {"field":%s,"optional":true,"max":5}`,
	`bucket {"field":%s,"optional":true,"bounds":[0],"labels":["\"",1.5]}`,
	`noise {"field":%s,"optional":true,"scale":3}`,
	`time {"field":%s,"optional":true,"step":"1h"}`,
	`set {"field":%s,"optional":true,"value":{"a":[null]}}`,
	`pseudonymize {"field":%s,"optional":true}`,
	`average {"field":%s,"optional":true,"window":"1m","min_samples":1}`,
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// cborAsJSON is what a CBOR payload means, in the types of encoding/json.
func cborAsJSON(raw []byte) (value any, err error) {
	mode := must(cbor.DecOptions{DefaultMapType: reflect.TypeFor[map[string]any](), BigIntDec: cbor.BigIntDecodePointer}.DecMode())
	if err := mode.Unmarshal(raw, &value); err != nil {
		return nil, err
	}
	return parseJSON(must(json.Marshal(value))), nil
}

func parseJSON(raw []byte) (value any) {
	if err := json.Unmarshal(raw, &value); err != nil {
		panic(err)
	}
	return value
}

func TestOutputIsValidAndTheSameInBothFormats(t *testing.T) {
	values, delivered := someValue(2), 0
	rapid.Check(t, func(t *rapid.T) {
		var steps []string
		for _, kind := range rapid.SliceOfN(rapid.SampledFrom(someKinds), 1, 3).Draw(t, "kinds") {
			steps = append(steps, fmt.Sprintf(kind, strconv.Quote(strings.Join(somePath.Draw(t, "path"), "."))))
		}
		chain, value := strings.Join(steps, " | "), values.Draw(t, "value")
		c, asJSON, asCBOR := compile(t, chain), input(""), input("")
		asJSON.Doc.ResetAs(must(json.MarshalIndent(value, "", " ")), payload.JSON)
		asCBOR.Doc.ResetAs(must(cbor.Marshal(value)), payload.CBOR)
		fromJSON, errJSON := c.Apply(publish(c, asJSON))
		fromCBOR, errCBOR := c.Apply(publish(c, asCBOR))
		// Noise and pseudonyms go by spelling, which the formats do not share.
		alike := !strings.Contains(chain, "noise") && !strings.Contains(chain, "pseudonymize")
		if errJSON != nil || errCBOR != nil {
			if alike && (errJSON == nil || errCBOR == nil) {
				t.Fatalf("JSON: %v; CBOR: %v", errJSON, errCBOR)
			}
			return
		}
		delivered++
		meaning, err := cborAsJSON(fromCBOR.Payload)
		if err != nil || !jsontext.Value(fromJSON.Payload).IsValid() || alike && !reflect.DeepEqual(meaning, parseJSON(fromJSON.Payload)) {
			t.Fatalf("JSON: %s; CBOR: %x (%v)", fromJSON.Payload, fromCBOR.Payload, err)
		}
	})
	if delivered < 100 {
		t.Errorf("only %d messages were delivered", delivered)
	}
}

// kept is a plain reading of keep. It reports false if nothing is left.
func kept(value any, paths [][]string) (any, bool) {
	below := func(key string) (rest [][]string) {
		for _, path := range paths {
			if path[0] == key || path[0] == "*" {
				rest = append(rest, path[1:])
			}
		}
		return rest
	}
	for _, path := range paths {
		if len(path) == 0 {
			return value, true
		}
	}
	switch value := value.(type) {
	case map[string]any:
		object := map[string]any{}
		for key, member := range value {
			if left, ok := kept(member, below(key)); ok {
				object[key] = left
			}
		}
		return object, len(object) > 0
	case []any:
		list := []any{}
		for i, element := range value {
			if left, ok := kept(element, below(strconv.Itoa(i))); ok {
				list = append(list, left)
			}
		}
		return list, len(list) > 0
	default:
		return nil, false
	}
}

func TestExactlyWhatKeepNamesSurvives(t *testing.T) {
	objects := rapid.MapOf(someKeys, someValue(3))
	rapid.Check(t, func(t *rapid.T) {
		raw, paths := must(json.Marshal(objects.Draw(t, "object"))), rapid.SliceOfN(somePath, 1, 4).Draw(t, "paths")
		var dotted []string
		for _, path := range paths {
			dotted = append(dotted, strings.Join(path, "."))
		}
		got := result(compile(t, "keep "+string(must(json.Marshal(dotted)))), input(string(raw)))
		if want, _ := kept(parseJSON(raw), paths); !reflect.DeepEqual(parseJSON([]byte(got)), want) {
			t.Fatalf("got %s, want %v", got, want)
		}
	})
}

func TestRoundIsIdempotentAndWithinHalfAStep(t *testing.T) {
	values := rapid.StringMatching(`-?[0-9]{1,22}(\.[0-9]{1,22})?(e-?[0-9])?`)
	steps := rapid.StringMatching(`[1-9][0-9]{0,2}(e-?[0-9])?`)
	rational := func(text string) *big.Rat {
		r, _ := new(big.Rat).SetString(text)
		return r
	}
	rapid.Check(t, func(t *rapid.T) {
		value, step := values.Draw(t, "value"), steps.Draw(t, "step")
		c := compile(t, `round {"step":`+step+`}`)
		got := result(c, input(value))
		expect(t, c, input(got), got)
		off := new(big.Rat).Sub(rational(got), rational(value))
		if off.Quo(off.Abs(off), rational(step)).Cmp(big.NewRat(1, 2)) > 0 || !new(big.Rat).Quo(rational(got), rational(step)).IsInt() {
			t.Fatalf("got %s", got)
		}
	})
}

// degrees favours the ends of its range: the poles and the date line.
func degrees(limit float64) *rapid.Generator[float64] {
	return rapid.Custom(func(t *rapid.T) float64 {
		inward := rapid.Float64Range(0, limit).Draw(t, "inward")
		return rapid.SampledFrom([]float64{inward, -inward, limit - inward, inward - limit}).Draw(t, "degrees")
	})
}

func TestLocationAnywhereOnEarth(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		meters := rapid.Float64Range(1, 5e6).Draw(t, "meters")
		lat, lon := degrees(90).Draw(t, "lat"), degrees(180).Draw(t, "lon")
		c := compile(t, fmt.Sprintf(`location {"meters":%v,"fields":["0","1"]}`, meters))
		got := result(c, input(fmt.Sprintf("[%v,%v]", lat, lon)))
		var centre [2]float64
		if err := json.Unmarshal([]byte(got), &centre); err != nil {
			t.Fatalf("got %s", got)
		}
		expect(t, c, input(got), got)
		if off := geo.Distance(lat, lon, centre[0], centre[1]); off > meters {
			t.Fatalf("%s is %v m away", got, off)
		}
		// The cell is about as wide as asked: all within 0.4 widths of its centre
		// gives the same bytes, however it is spelled.
		reach, offset := 0.4*meters/poleToPole*180, rapid.Float64Range(-1, 1)
		lat = centre[0] + reach*offset.Draw(t, "north")
		lon = centre[1] + reach*offset.Draw(t, "east")/math.Cos(centre[0]*geo.Radian)
		expect(t, c, input(fmt.Sprintf("[ %.12f, %.15e ]", lat, lon)), got)
	})
}

// FuzzApply checks that no payload makes a constraint panic or write one that
// does not decode.
func FuzzApply(f *testing.F) {
	chains := []*Chain{compile(f, typicalChain), compile(f, `round {"step":7}`), compile(f, `time {"step":"7d"}`)}
	for _, kind := range someKinds {
		chains = append(chains, compile(f, fmt.Sprintf(kind, `"*"`)), compile(f, fmt.Sprintf(kind, `"*.a"`)))
	}
	for _, seed := range []string{typicalPayload, " 21.4", "2026-03-01T12:14:59Z", `[{"a":"1e9"},null]`, unhex("82 c1f95578 a1 6161 c24158")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		in := input(raw)
		in.State, in.Preview = nil, true
		for _, c := range chains {
			out, err := c.Apply(in)
			var again payload.Doc
			if again.ResetAs(out.Payload, in.Doc.Encoding()); err == nil && raw != "" && again.Err() != nil {
				t.Fatalf("%s wrote %q: %v", c.steps[0].kind, out.Payload, again.Err())
			}
		}
	})
}
