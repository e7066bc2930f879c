// Package payload decodes JSON, CBOR, SenML and text into one flat form that
// conditions read and constraints edit.
//
// A [Doc] is a list of nodes in document order. Nodes point into the payload
// rather than copy it, so a value that nobody edits is written back with the
// bytes it came with. A [Draft] is an editable copy of that list.
//
// Decoding is strict, because a reader that understands a payload differently
// could see what a constraint missed: duplicate keys, trailing data and broken
// Unicode are errors. No error quotes the payload.
package payload

import (
	"errors"
	"fmt"
	"unsafe"
)

// Limits on what is decoded.
const (
	MaxDepth  = 128     // lists and objects inside one another
	MaxValues = 1 << 21 // values in one payload
	maxSize   = 1 << 28 // MQTT's own limit, which keeps offsets within 32 bits

	// SenML's base fields and Home Assistant's ~ are repeated wherever they apply.
	// These two keep a small payload from becoming a huge one that way.
	maxBase     = 512      // bytes in what is repeated
	maxResolved = 32 << 20 // bytes that repeating adds
)

// A Doc lets go of memory beyond this, so that one large payload does not stay
// with a connection for good.
const (
	keptNodes = 512
	keptBytes = 16 << 10
)

var (
	errEmpty     = errors.New("the payload is empty")
	errBinary    = errors.New("the payload is binary")
	errText      = errors.New("the payload is not text")
	errJSON      = errors.New("the payload is not valid JSON")
	errCBOR      = errors.New("the payload is not valid CBOR")
	errTrailing  = errors.New("the payload has data after its end")
	errDuplicate = errors.New("the payload has a duplicate key")
	errDepth     = fmt.Errorf("the payload is nested more than %d deep", MaxDepth)
	errTooLarge  = fmt.Errorf("the payload has more than %d values", MaxValues)
	errResolved  = fmt.Errorf("the payload has a base of more than %d bytes, or is over %d MiB when written out", maxBase, maxResolved>>20)
)

// A Doc is a payload, decoded when first read. The zero value is an empty
// payload. Once Err has been called, a Doc is safe for concurrent readers.
type Doc struct {
	raw     []byte
	extra   []byte // text that raw does not hold as such: unescaped strings, CBOR numbers
	nodes   []node
	err     error
	stated  Layout
	format  Layout // JSON, CBOR, Text or Binary, once decoded
	whole   *Doc   // what this is a part of, or nil
	byName  uint32 // of a SenML pack: the object that has its values by name
	decoded bool
}

// A span is a range of raw or, from len(raw) on, of extra.
type span struct{ start, end uint32 }

// A token is a key or a scalar, as it is encoded and as it reads.
type token struct{ raw, text span }

type node struct {
	key         token
	value       token  // of a list or object, only raw is set: its CBOR tags
	next        uint32 // the index after this node and all that it holds
	count       uint32 // children of a list or object
	fingerprint uint64 // of the key
	kind        Kind
	flags       uint8

	// A short number is parsed as it is scanned. It was digits, with so many places after the point.
	isShort bool
	places  uint8
	digits  int32
}

// ResetAs makes d stand for raw, which must not change while d is in use. Values
// taken from d earlier become invalid.
func (d *Doc) ResetAs(raw []byte, format Layout) {
	if cap(d.nodes) > keptNodes || cap(d.extra) > keptBytes {
		d.nodes, d.extra = nil, nil
	}
	d.raw, d.extra, d.nodes = raw, d.extra[:0], d.nodes[:0]
	d.stated, d.decoded, d.err = format, false, nil
	d.whole, d.byName = nil, 0
}

// Bytes returns the payload as it was given.
func (d *Doc) Bytes() []byte { return d.raw }

// Layout returns the one that was given to ResetAs.
func (d *Doc) Layout() Layout { return d.stated }

// Encoding returns JSON, CBOR, Text or Binary.
func (d *Doc) Encoding() Layout {
	_ = d.Err()
	return d.format
}

// Err decodes the payload if that has not happened yet, and says why it failed.
func (d *Doc) Err() error {
	if !d.decoded {
		d.decoded, d.err = true, d.decode()
	}
	return d.err
}

// Root returns the whole payload, or a missing value if it does not decode.
// A SenML pack reads as an object with the newest value of each name.
func (d *Doc) Root() Value {
	if d.Err() != nil {
		return Value{}
	}
	return Value{d, d.byName}
}

// Tree is Root, except that a SenML pack is the list of its resolved records.
// This is what a [Draft] edits.
func (d *Doc) Tree() Value {
	if d.Err() != nil {
		return Value{}
	}
	return Value{doc: d}
}

// Get returns the value at path, which may be missing.
func (d *Doc) Get(path Path) Value { return d.Root().Get(path) }

func (d *Doc) decode() error {
	switch d.stated {
	case Auto:
		return d.decodeAs(detect(d.raw))
	case JSON, CBOR, Text, Binary:
		return d.decodeAs(d.stated)
	case SenML, senmlPart:
		return d.decodeSenML()
	case Discovery:
		return d.decodeDiscovery()
	default:
		return d.decodePattern()
	}
}

func (d *Doc) decodeAs(format Layout) error {
	switch d.format = format; {
	case len(d.raw) == 0:
		return errEmpty
	case len(d.raw) > maxSize:
		return errTooLarge
	case format == JSON:
		d.reserve()
		return d.decodeJSON()
	case format == CBOR:
		d.reserve()
		return d.decodeCBOR()
	case format == Text:
		return d.decodeText()
	default:
		return errBinary
	}
}

// reserve makes room for a typical payload of this size in one allocation.
func (d *Doc) reserve() {
	if likely := len(d.raw)/12 + 2; cap(d.nodes) < likely {
		d.nodes = make([]node, 0, min(likely, MaxValues))
	}
}

// add appends a node without children. The pointer is good until the next add.
func (d *Doc) add() *node {
	d.nodes = append(d.nodes, node{})
	n := &d.nodes[len(d.nodes)-1]
	n.next = uint32(len(d.nodes))
	return n
}

// finish completes the list or object at an index, whose children are the
// nodes that have been added since.
func (d *Doc) finish(at int, kind Kind, count int) error {
	n := &d.nodes[at]
	n.kind, n.count, n.next = kind, uint32(count), uint32(len(d.nodes))
	if kind == Object && !d.indexKeys(uint32(at)) {
		return errDuplicate
	}
	return nil
}

func between(start, end int) span { return span{uint32(start), uint32(end)} }

// since returns the span of what was appended to extra after it had a length.
func (d *Doc) since(length int) span {
	return between(len(d.raw)+length, len(d.raw)+len(d.extra))
}

// store appends the parts to extra, and returns where they are.
func (d *Doc) store(parts ...string) span {
	length := len(d.extra)
	for _, part := range parts {
		d.extra = append(d.extra, part...)
	}
	return d.since(length)
}

// name gives a node the key under which it is read.
func (d *Doc) name(n *node, key span) {
	n.key.text, n.fingerprint = key, fingerprint(d.view(key))
}

func (d *Doc) bytes(s span) []byte {
	if size := uint32(len(d.raw)); s.end > size {
		return d.extra[s.start-size : s.end-size]
	}
	return d.raw[s.start:s.end]
}

// view returns a span as a string without copying it. That is sound until
// Reset, because raw does not change and extra is only appended to.
func (d *Doc) view(s span) string {
	b := d.bytes(s)
	return unsafe.String(unsafe.SliceData(b), len(b))
}
