package sensorstate

import (
	"bytes"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// A value is decoded once and kept that way if it is larger than this, or if
// more instances read it.
const (
	maxScratchBytes    = 512
	maxScratchWatchers = 4
)

// scratch lends a pass the decoded form of small values. Kept with each topic,
// that form would take several times the memory of the payload, and be allocated
// anew for each reading.
type scratch struct {
	message *payload.Doc // of the write that started the pass, which its readers decode anyway
	copies  []*docCopy
	used    int
}

type docCopy struct {
	raw []byte
	doc payload.Doc
}

// doc returns the value of a locked entry, valid until the next release.
func (s *scratch) doc(e *entry) *payload.Doc {
	if e.doc != nil || len(e.watchers) > maxScratchWatchers {
		return e.sharedDoc()
	}
	if e.holds(s.message) {
		return s.message
	}
	if len(e.payload) > maxScratchBytes {
		return e.sharedDoc()
	}
	for _, c := range s.copies[:s.used] {
		if e.holds(&c.doc) {
			return &c.doc
		}
	}
	if s.used == len(s.copies) {
		s.copies = append(s.copies, new(docCopy))
	}
	c := s.copies[s.used]
	s.used++
	c.raw = append(c.raw[:0], e.payload...)
	c.doc.ResetAs(c.raw, e.format)
	return &c.doc
}

func (s *scratch) release() { s.used = 0 }

// holds reports whether doc, which may be nil, stands for the value of e.
func (e *entry) holds(doc *payload.Doc) bool {
	return doc != nil && doc.Layout() == e.format && bytes.Equal(doc.Bytes(), e.payload)
}
