package payload

import (
	"bytes"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

var typical = []byte(`{"_type":"location","lat":48.745123,"lon":9.106645,"tst":1766200000,"batt":87.5,"acc":12,"tid":"al"}`)

func BenchmarkDecode(b *testing.B) {
	b.Run("doc", func(b *testing.B) {
		var doc Doc
		b.ReportAllocs()
		for b.Loop() {
			if doc.ResetAs(typical, Auto); doc.Err() != nil {
				b.Fatal(doc.Err())
			}
		}
	})
	// This only reads the tokens, and builds nothing from them.
	b.Run("jsontext", func(b *testing.B) {
		var source bytes.Buffer
		decoder := jsontext.NewDecoder(&source)
		for b.Loop() {
			source = *bytes.NewBuffer(typical)
			decoder.Reset(&source)
			for first := true; first || decoder.StackDepth() > 0; first = false {
				if _, err := decoder.ReadToken(); err != nil {
					b.Fatal(err)
				}
			}
		}
	})
}
