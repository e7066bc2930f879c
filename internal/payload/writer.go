package payload

import "github.com/go-json-experiment/json/jsontext"

// A writer puts a new payload together, in JSON or CBOR, from values of others.
type writer struct {
	out    []byte
	cbor   bool
	follow bool // JSON needs a comma before the next key or element
}

func (w *writer) separate() {
	if w.follow && !w.cbor {
		w.out = append(w.out, ',')
	}
	w.follow = false
}

// open starts a list or an object with a number of children.
func (w *writer) open(kind Kind, count int) {
	switch w.separate(); {
	case w.cbor && kind == List:
		w.out = appendHead(w.out, cborList, uint64(count))
	case w.cbor:
		w.out = appendHead(w.out, cborMap, uint64(count))
	case kind == List:
		w.out = append(w.out, '[')
	default:
		w.out = append(w.out, '{')
	}
}

func (w *writer) close(kind Kind) {
	switch w.follow = true; {
	case w.cbor:
	case kind == List:
		w.out = append(w.out, ']')
	default:
		w.out = append(w.out, '}')
	}
}

// colon makes a key of what was just written.
func (w *writer) colon() {
	if w.follow = false; !w.cbor {
		w.out = append(w.out, ':')
	}
}

// encoded writes a key or a value that is in the writer's format already.
func (w *writer) encoded(raw []byte) {
	w.separate()
	w.out, w.follow = append(w.out, raw...), true
}

func (w *writer) text(text string) {
	if w.separate(); w.cbor {
		w.out = appendCBORText(w.out, text)
	} else {
		w.out, _ = jsontext.AppendQuote(w.out, text) // fails only for invalid UTF-8
	}
	w.follow = true
}

func (w *writer) number(text string) {
	if w.separate(); w.cbor {
		w.out = appendCBORNumber(w.out, text)
	} else {
		w.out = append(w.out, text...)
	}
	w.follow = true
}

// value writes a value from a payload in the writer's format.
func (w *writer) value(v Value) {
	if w.separate(); w.cbor {
		w.out = appendCBOR(w.out, v)
	} else {
		w.out = v.doc.appendJSON(w.out, v.at)
	}
	w.follow = true
}
