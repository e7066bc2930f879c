package payload

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"
)

// A Layout says how a payload is read. It is one of the formats below, or a
// pattern that [ParsePattern] has accepted.
type Layout string

// The formats that have a name.
const (
	Auto      Layout = "" // the payload's start decides between the next four
	JSON      Layout = "json"
	CBOR      Layout = "cbor"
	Text      Layout = "text" // one bare value, such as 21.4 or ON
	Binary    Layout = "binary"
	SenML     Layout = "senml"        // RFC 8428, in JSON or CBOR
	Discovery Layout = "ha-discovery" // JSON that describes a device to Home Assistant
)

func (f Layout) String() string { return cmp.Or(string(f), "auto") }

// ParseFormat reads the name of a format. The empty name is Auto.
func ParseFormat(name string) (Layout, error) {
	for _, f := range []Layout{Auto, JSON, CBOR, Text, Binary, SenML, Discovery} {
		if name == "" || strings.EqualFold(name, f.String()) {
			return f, nil
		}
	}
	return Auto, fmt.Errorf("unknown format %q; use json, cbor, text, binary, senml or ha-discovery", name)
}

// detect goes by how a payload starts, never by whether it decodes: broken JSON
// has to be an error, not a piece of text.
func detect(raw []byte) Layout {
	if i := skipPreamble(raw); i < len(raw) && (raw[i] == '{' || raw[i] == '[' || raw[i] == '"') {
		return JSON
	}
	if isText(raw) {
		return Text
	}
	// Short binary readings look like CBOR integers and strings by chance, so
	// those count as CBOR only where the format is stated.
	major := raw[0] >> 5
	structured := cborList <= major && major <= cborTag
	float := cborFloat16 <= raw[0] && raw[0] <= cborFloat64
	if (structured || float) && !bytes.HasPrefix(raw, []byte("\x89PNG")) {
		return CBOR
	}
	if text := TrimNULs(raw); len(text) > 0 && isText(text) {
		return Text
	}
	return Binary
}

// TrimNULs returns text without the zero bytes that firmware written in C leaves
// at its end.
func TrimNULs(text []byte) []byte {
	for len(text) > 0 && text[len(text)-1] == 0 {
		text = text[:len(text)-1]
	}
	return text
}

func isText(raw []byte) bool {
	for _, c := range raw {
		if c < ' ' && !isSpace(c) {
			return false
		}
	}
	return utf8.Valid(raw)
}

var spaces = [256]bool{' ': true, '\n': true, '\r': true, '\t': true}

func isSpace(c byte) bool { return spaces[c] }

func skipSpace(raw []byte, i int) int {
	for uint(i) < uint(len(raw)) && isSpace(raw[i]) {
		i++
	}
	return i
}

// skipPreamble skips a byte-order mark and white space.
func skipPreamble(raw []byte) int {
	const mark = "\ufeff"
	if len(raw) >= len(mark) && string(raw[:len(mark)]) == mark {
		return skipSpace(raw, len(mark))
	}
	return skipSpace(raw, 0)
}

// decodeText reads a bare value.
func (d *Doc) decodeText() error {
	text := TrimNULs(d.raw)
	if len(text) == 0 || !isText(text) {
		return errText
	}
	d.addBare(skipPreamble(text), len(text))
	return nil
}

// addBare adds the text between two offsets, without the white space around it.
// It is a number, true, false or null if JSON would spell one so, else a string.
func (d *Doc) addBare(start, end int) *node {
	start = skipSpace(d.raw[:end], start)
	for end > start && isSpace(d.raw[end-1]) {
		end--
	}
	n := d.add()
	if scanLiteral(n, d.raw[:end], start) != end {
		n.kind, n.value = String, token{between(start, end), between(start, end)}
	}
	return n
}
