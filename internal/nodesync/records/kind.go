// Package records keeps what several nodes have to agree on, such as owners' files,
// as versioned records. It does no network I/O: package nodesync carries them.
//
// A record has a [Kind] and a key, and consists of the versions that no other has
// replaced. That is one version, or several if nodes changed the record without
// knowing of each other; the kind then merges them. Nodes that have seen the same
// versions, in any order and however often, hold the same value. A version that was
// replaced never comes back, so an old copy of a record is harmless.
//
// The values stay where their kind keeps them. A [Set] notices that one has
// changed, and writes the ones that other nodes have changed.
package records

import "errors"

// Kind is one sort of record, and this node's place for it. A Set makes one call at a time.
type Kind interface {
	// Revision is cheap, and changes whenever Read would return something else.
	Revision() string
	// Read returns the values that this node holds, by key.
	Read() map[string][]byte
	// Empty is the value of a key that Read leaves out. If it is nil, such a value
	// counts as lost, not as changed, and is written again.
	Empty() []byte
	// Write puts values in force. If one is no longer what its Old says, it changes
	// nothing and returns ErrChanged.
	Write(changes []Change) error

	// Split returns the parts of a value that can be changed one by one. It sets Name and Content.
	Split(value []byte) ([]Part, error)
	// Merge makes one value of several versions. It gets the value of the latest, and the
	// parts of all, the latest's first. Every node must come to the same result.
	Merge(latest []byte, parts []Part) ([]byte, []Conflict, error)
}

// ErrChanged says that a value was changed on this node in the meantime.
var ErrChanged = errors.New("the value has changed in the meantime")

// Change is a value from other nodes.
type Change struct {
	Key      string
	Old, New []byte // Old is what Read returned, or Empty
}

// Part is a piece of a value, such as one policy of a file. Merge gets each distinct
// content once, so two parts have one name only if two nodes gave it different contents.
type Part struct {
	Name    string
	Content []byte

	// Replaced says that another node knew this content, and changed or deleted it.
	Replaced bool
	// Deleted says that one node deleted the part while another changed it to this content.
	Deleted bool
	// Unmatched says that the part is from before its node took part in the exchange, and
	// that another version lacks it. Unless it is Deleted too, it may be new or old.
	Unmatched bool
	// Origin is equal for two contents of one part, and differs for parts that merely share a name.
	Origin Origin

	changed Edit // the one that gave it this content
}

// Origin is the edit that added a part, and the name that it gave it.
type Origin struct {
	_     struct{} `cbor:",toarray"`
	Added Edit
	Name  string
}

// Conflict tells a record's user what a merge has done with one of her changes.
type Conflict struct {
	Text    string // a sentence
	Content string // what was left out, if anything
}
