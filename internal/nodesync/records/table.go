package records

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"sync"

	"github.com/mqttguard/mqttguard/internal/storage/table"
)

// Table is the Kind for the rows of a table. One user's rows are one record, and each
// row is a part. A row that one node deletes stays deleted, whatever another does to it.
type Table[T any] struct {
	Rows *table.Table[T]
	// Changing is held by all who change Rows.
	Changing sync.Locker
	// User returns whose a row is.
	User func(*T) string
	// Combine makes one row of two that were changed at once. It may tell the user.
	Combine func(latest, other *T) (*T, *Conflict)
	// Written, unless nil, gets the rows that other nodes have added or changed, once
	// these and their deletions are in the table.
	Written func(rows []*T)
}

func (t *Table[T]) Revision() string { return strconv.FormatUint(t.Rows.Changes(), 10) }

func (t *Table[T]) Empty() []byte { return []byte("{}") }

func (t *Table[T]) Read() map[string][]byte {
	values := map[string][]byte{}
	for user, rows := range t.byUser() {
		values[user] = encodeRows(rows)
	}
	return values
}

func (t *Table[T]) byUser() map[string]map[string]*T {
	users := map[string]map[string]*T{}
	for key, row := range t.Rows.All() {
		user := t.User(row)
		if users[user] == nil {
			users[user] = map[string]*T{}
		}
		users[user][key] = row
	}
	return users
}

func encodeRows[T any](rows map[string]*T) []byte {
	if len(rows) == 0 {
		return []byte("{}")
	}
	return encode(rows)
}

func encode[T any](rows T) []byte {
	data, _ := json.Marshal(rows) // the table has encoded each of them before
	return data
}

func (t *Table[T]) Write(changes []Change) error {
	written, err := t.replace(changes)
	if err == nil && t.Written != nil {
		t.Written(written)
	}
	return err
}

func (t *Table[T]) replace(changes []Change) (written []*T, err error) {
	t.Changing.Lock()
	defer t.Changing.Unlock()
	users, rows := t.byUser(), map[string]*T{}
	for _, c := range changes {
		if !bytes.Equal(encodeRows(users[c.Key]), c.Old) {
			return nil, ErrChanged
		}
		var next map[string]*T
		if err := json.Unmarshal(c.New, &next); err != nil {
			return nil, err
		}
		// Not an error, which would hold up every other user's changes.
		maps.DeleteFunc(next, func(_ string, row *T) bool { return row == nil || t.User(row) != c.Key })
		for key := range users[c.Key] {
			rows[key] = nil
		}
		for key, row := range next {
			if rows[key] = row; bytes.Equal(encode(users[c.Key][key]), encode(row)) {
				delete(rows, key)
			} else {
				written = append(written, row)
			}
		}
	}
	return written, t.Rows.Replace(rows)
}

func (t *Table[T]) Split(value []byte) (parts []Part, err error) {
	var rows map[string]json.RawMessage
	err = json.Unmarshal(value, &rows)
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		parts = append(parts, Part{Name: key, Content: rows[key]})
	}
	return parts, err
}

func (t *Table[T]) Merge(_ []byte, parts []Part) (value []byte, conflicts []Conflict, err error) {
	rows := map[string]*T{}
	for _, p := range parts {
		if p.Replaced || p.Deleted {
			continue
		}
		row := new(T)
		if err := json.Unmarshal(p.Content, row); err != nil {
			return nil, nil, err
		}
		if latest := rows[p.Name]; latest != nil {
			var conflict *Conflict
			if row, conflict = t.Combine(latest, row); conflict != nil {
				conflicts = append(conflicts, *conflict)
			}
		}
		rows[p.Name] = row
	}
	return encodeRows(rows), conflicts, nil
}
