package constraint

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/payload"
)

const (
	typicalPayload = `{"_type":"location","lat":48.745123,"lon":9.106645,"tst":1766200000,"batt":87.5,"acc":12,"tid":"al"}`
	typicalChain   = `keep ["_type","lat","lon","tst","batt"] | location {"meters":1000} | round {"field":"batt","step":10}`
)

// delivery returns the work of one message: decoding it and applying the chain.
func delivery(tb testing.TB, chain string, raw []byte) func() {
	c, in := compile(tb, chain), input("")
	return func() {
		in.Doc.ResetAs(raw, payload.Auto)
		if _, err := c.Apply(in); err != nil {
			tb.Fatal(err)
		}
	}
}

func BenchmarkTypical(b *testing.B) {
	deliver := delivery(b, typicalChain, []byte(typicalPayload))
	b.ReportAllocs()
	for b.Loop() {
		deliver()
	}
}

// BenchmarkSize shows linear time: the MB/s stay level from 100 bytes to 1 MB.
func BenchmarkSize(b *testing.B) {
	const chain = `keep ["*.lat","*.lon","*.v"] | location {"meters":1000,"fields":["*.lat","*.lon"]} | round {"field":"*.v","step":10}`
	const point = `{"lat":48.7451,"lon":9.1066,"v":87.5,"acc":12}`
	for _, shape := range []string{"list", "object"} {
		for size := 100; size <= 1e6; size *= 10 {
			parts, frame := make([]string, size/50), "[%s]"
			for i := range parts {
				if parts[i] = point; shape == "object" {
					parts[i], frame = fmt.Sprintf(`"%d":%s`, i, point), "{%s}"
				}
			}
			raw := fmt.Appendf(nil, frame, strings.Join(parts, ","))
			b.Run(fmt.Sprintf("%s/%d", shape, size), func(b *testing.B) {
				deliver := delivery(b, chain, raw)
				b.SetBytes(int64(len(raw)))
				for b.Loop() {
					deliver()
				}
			})
		}
	}
}

func TestTypicalDeliveryAllocatesOnlyItsResult(t *testing.T) {
	deliver := delivery(t, typicalChain, []byte(typicalPayload))
	// The least of many runs, since a pool may drop what it holds at any time.
	least := testing.AllocsPerRun(1, deliver)
	for range 50 {
		least = min(least, testing.AllocsPerRun(1, deliver))
	}
	if least > 1 {
		t.Errorf("%v allocations, want 1", least)
	}
}
