package explain

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// maxShown is how many bytes of a payload a report holds.
const maxShown = 64 << 10

// Show spells a payload for people: text as it is, CBOR in its diagnostic
// notation, and anything else by its size.
func Show(raw []byte, format payload.Layout) string {
	if len(raw) == 0 {
		return ""
	}
	var doc payload.Doc
	doc.ResetAs(raw, format)
	if doc.Encoding() == payload.CBOR && doc.Err() == nil {
		if text, err := cbor.Diagnose(raw); err == nil {
			return cut(text)
		}
	}
	text := string(raw)
	if doc.Encoding() != payload.Binary {
		text = string(payload.TrimNULs(raw))
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
		return fmt.Sprintf("(%d bytes that are not text)", len(raw))
	}
	return cut(text)
}

func cut(text string) string {
	if len(text) <= maxShown {
		return text
	}
	return fmt.Sprintf("%s… (%d bytes in all)", strings.ToValidUTF8(text[:maxShown], ""), len(text))
}
