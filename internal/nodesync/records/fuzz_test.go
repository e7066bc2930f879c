package records

import (
	"bytes"
	"maps"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

func FuzzReceive(f *testing.F) {
	id := ID{Kind: "rows", Key: "alice"}
	mine := must(found(new(Table[row]), []byte(`{"a":{"Owner":"alice","Text":"old"}}`)))
	later := must(versions{mine}.edited(new(Table[row]), 1, mine.Value, []byte(`{"b":{"Owner":"alice","Text":"new"}}`)))
	rival := must(versions{mine}.edited(new(Table[row]), 2, mine.Value, []byte(`{"a":{"Owner":"alice","Text":"new"}}`)))
	both := map[uint64]uint64{1: 1, 2: 1, mine.Edit.Writer: 0}
	for _, vs := range []versions{
		{later}, {later, rival}, {later, nil},
		{{Edit: later.Edit, Seen: both}, {Edit: rival.Edit, Seen: both}}, // each replaces the other
		{{Edit: later.Edit, Seen: both, Value: []byte(`{"a":null}`)}},
		{{Edit: later.Edit, Seen: both, Value: []byte(`{"b":{"Owner":"bob"}}`)}},
	} {
		f.Add(must(cbor.Marshal(Copy{id, vs})))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var c Copy
		if cbor.Unmarshal(data, &c) != nil {
			return
		}
		var again Copy
		if err := cbor.Unmarshal(must(cbor.Marshal(c)), &again); err != nil || again.Fingerprint() != c.Fingerprint() {
			t.Fatalf("it changes when it is passed on: %v", err)
		}
		n := startNode(t, "a")
		n.kind.Written = func(rows []*row) {
			for _, r := range rows {
				if r == nil || r.Owner != c.ID.Key {
					t.Errorf("the record of %q wrote %+v", c.ID.Key, r)
				}
			}
		}
		err := n.Update(c)
		held := n.kind.Read()["alice"]
		if err != nil && !bytes.Equal(held, mine.Value) {
			t.Fatalf("alice has %s after the error %v", held, err)
		}
		if len(n.records[id].Copy.Versions) == 0 {
			t.Fatal("no version is left")
		}
		if err != nil || n.Update() != nil { // the second notices a value that the table spells otherwise
			return
		}
		digests, held := n.Digests(), n.kind.Read()["alice"]
		if err := n.Update(c); err != nil || !maps.Equal(n.Digests(), digests) || !bytes.Equal(n.kind.Read()["alice"], held) {
			t.Fatalf("the same copy changes something the second time: %v", err)
		}
	})
}
