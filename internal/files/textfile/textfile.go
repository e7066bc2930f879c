// Package textfile turns a text file, as an editor on any system saved it,
// into UTF-8 with plain line feeds.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode accepts UTF-8 and UTF-16, with or without a byte-order mark, and any
// line ending. It guesses no code page: anything else is a diag.List, which
// gives the place but no source line, as the file may hold secrets.
func Decode(name string, raw []byte) (string, error) {
	if bytes.HasPrefix(raw, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(raw, []byte("\x00\x00\xfe\xff")) {
		return "", refuse(name, "", "the file is UTF-32; save it as UTF-8")
	}
	text, whole := string(raw), true
	if order := utf16Order(raw); order != nil {
		text, whole = fromUTF16(raw, order)
	}
	text = lineEnds.Replace(strings.TrimLeft(text, "\ufeff"))
	if !whole {
		return "", refuse(name, text, "the file is UTF-16, but damaged here; save it as UTF-8")
	}
	for i, r := range text {
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd"):
			return "", refuse(name, text[:i], fmt.Sprintf("byte 0x%02X is not valid UTF-8; save the file as UTF-8", text[i]))
		case r < ' ' && r != '\n' && r != '\t':
			return "", refuse(name, text[:i], fmt.Sprintf("control character %U; this does not look like a text file", r))
		}
	}
	// Files that were joined together carry a mark at the start of each part.
	return strings.ReplaceAll(text, "\n\ufeff", "\n"), nil
}

// utf16Order recognises UTF-16 by its mark, or by the zero half of a first ASCII character.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case len(raw) < 2:
		return nil
	case raw[0] == 0xff && raw[1] == 0xfe, raw[0] != 0 && raw[1] == 0:
		return binary.LittleEndian
	case raw[0] == 0xfe && raw[1] == 0xff, raw[0] == 0 && raw[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 decodes up to the first damage, and reports whether it reached the end.
func fromUTF16(raw []byte, order binary.ByteOrder) (string, bool) {
	var text strings.Builder
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if raw = raw[2:]; len(raw) < 2 {
				return text.String(), false
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw))); r == unicode.ReplacementChar {
				return text.String(), false
			}
		}
		text.WriteRune(r)
	}
	return text.String(), len(raw) == 0
}

// refuse reports a problem at the place that follows the text before.
func refuse(name, before, message string) error {
	lastLine := before[strings.LastIndexByte(before, '\n')+1:]
	pos := diag.Pos{File: name, Line: strings.Count(before, "\n") + 1, Column: utf8.RuneCountInString(lastLine) + 1}
	return diag.List{{Pos: pos, Message: message}}
}
