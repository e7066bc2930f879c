package payload

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"
)

// A Format says how a payload is encoded.
type Format uint8

// The formats. Text is one bare value, such as 21.4 or ON.
const (
	Auto Format = iota
	JSON
	CBOR
	Text
	Binary
)

var formatNames = [...]string{"auto", "json", "cbor", "text", "binary"}

func (f Format) String() string { return formatNames[f] }

// ParseFormat reads the name of a format. The empty name is Auto.
func ParseFormat(name string) (Format, error) {
	for f, known := range formatNames {
		if name == "" || strings.EqualFold(name, known) {
			return Format(f), nil
		}
	}
	return Auto, fmt.Errorf("unknown format %q; use json, cbor, text or binary", name)
}

// detect goes by how a payload starts, never by whether it decodes: broken JSON
// has to be an error, not a piece of text.
func detect(raw []byte) Format {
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
	return Binary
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

// decodeText reads a bare value: a number, true, false or null as JSON spells
// them, and otherwise a string.
func (d *Doc) decodeText() error {
	if !isText(d.raw) {
		return errText
	}
	start, end := skipPreamble(d.raw), len(d.raw)
	for end > start && isSpace(d.raw[end-1]) {
		end--
	}
	kind, stop := scanLiteral(d.raw, start)
	if stop != end {
		kind = String
	}
	n := d.add()
	n.kind, n.value = kind, token{between(start, end), between(start, end)}
	return nil
}
