package erasure

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

// Kind shares the erasures with other nodes, by owner. Each node carries them out itself.
func (l *Ledger) Kind() records.Kind { return shared{l} }

type shared struct{ *Ledger }

func (s shared) Revision() string { return strconv.FormatUint(s.Changes(), 10) }

// Empty is nil, as an erasure is never taken back.
func (shared) Empty() []byte { return nil }

func (s shared) Read() map[string][]byte {
	values := map[string][]byte{}
	for _, owner := range s.Owners() {
		values[owner] = encodeShared(s.Of(owner))
	}
	return values
}

// encodeShared leaves out the stage, and gives the same bytes on every node.
func encodeShared(list []Erasure) []byte {
	list = slices.Clone(list)
	for i := range list {
		list[i].Stage, list[i].At = "", list[i].At.UTC()
	}
	slices.SortFunc(list, func(a, b Erasure) int { return cmp.Or(a.At.Compare(b.At), cmp.Compare(a.Topics, b.Topics)) })
	data, _ := json.Marshal(list) // the ledger has encoded each of them before
	return data
}

// Write only adds, so it cannot undo a change that was made here in the meantime.
func (s shared) Write(changes []records.Change) (err error) {
	for _, c := range changes {
		var list []Erasure
		err = errors.Join(err, json.Unmarshal(c.New, &list), s.Ledger.Merge(c.Key, list))
	}
	return err
}

func (shared) Split(value []byte) (parts []records.Part, err error) {
	var list []Erasure
	err = json.Unmarshal(value, &list)
	for _, e := range list {
		parts = append(parts, records.Part{Name: e.Topics, Content: encodeShared([]Erasure{e})})
	}
	return parts, err
}

// Merge keeps every erasure that no other includes.
func (shared) Merge(_ []byte, parts []records.Part) ([]byte, []records.Conflict, error) {
	var all record
	for _, p := range parts {
		var one []Erasure
		if err := json.Unmarshal(p.Content, &one); err != nil {
			return nil, nil, err
		}
		for _, e := range one {
			all = all.with(e)
		}
	}
	return encodeShared(all), nil, nil
}

// AnySince reports whether anyone has erased something after a time.
func (l *Ledger) AnySince(since time.Time) bool {
	return len(l.records.Where(func(r *record) bool { return (*r)[len(*r)-1].At.After(since) })) > 0
}
