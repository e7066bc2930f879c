package constraint

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/payload"
)

func TestAWorkspaceKeepsAllResultsOfAMessage(t *testing.T) {
	var ws Workspace
	for _, size := range []int{0, 100, 700, 2000, 5000, 0} { // the room suffices, runs out, and is too small
		in := input(fmt.Sprintf(`{"v":123.456,"text":%q}`, strings.Repeat("x", size)))
		ws.Rewind()
		var got, want [40]Output
		for i := range got {
			c := compile(t, fmt.Sprintf(`round {"field":"v","step":%d}`, i+1))
			if ws.Apply(compile(t, `round {"field":"text","step":1}`), in, &got[i]) == nil {
				t.Fatal("text was rounded")
			}
			if err := ws.Apply(c, in, &got[i]); err != nil {
				t.Fatal(err)
			}
			want[i], _ = c.Apply(in)
		}
		for i := range got {
			if !bytes.Equal(got[i].Payload, want[i].Payload) {
				t.Fatalf("with %d bytes of text, result %d is %.30s, want %.30s", size, i, got[i].Payload, want[i].Payload)
			}
		}
	}
}

func TestAWorkspaceAllocatesNothing(t *testing.T) {
	var ws Workspace
	var out Output
	c, in, raw := compile(t, typicalChain), input(""), []byte(typicalPayload)
	allocations := testing.AllocsPerRun(100, func() {
		in.Doc.ResetAs(raw, payload.Auto)
		ws.Rewind()
		if err := ws.Apply(c, in, &out); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
