package scenario

import (
	"bytes"
	"encoding/json"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
)

// Payload returns what a device would send on a topic for a payload that a
// person wrote down. Nobody can type CBOR, so JSON stands in for it.
func Payload(topic *eval.Topic, written []byte) []byte {
	if topic.Layout() != payload.CBOR || !json.Valid(written) {
		return written
	}
	decoder := json.NewDecoder(bytes.NewReader(written))
	decoder.UseNumber()
	var v any
	if decoder.Decode(&v) != nil {
		return written
	}
	mode, err := cbor.CoreDetEncOptions().EncMode()
	if err != nil {
		return written
	}
	encoded, err := mode.Marshal(withNumbers(v))
	if err != nil {
		return written
	}
	return encoded
}

// withNumbers replaces each json.Number, which CBOR would take for a string.
func withNumbers(v any) any {
	switch v := v.(type) {
	case json.Number:
		if whole, err := v.Int64(); err == nil {
			return whole
		}
		f, _ := v.Float64() // out of range is infinite, which CBOR can hold
		return f
	case []any:
		for i := range v {
			v[i] = withNumbers(v[i])
		}
	case map[string]any:
		for key := range v {
			v[key] = withNumbers(v[key])
		}
	}
	return v
}
