package influx

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Line protocol cannot hold a line break, and the versions disagree about a
// backslash before a character that has a meaning there. So those bytes are
// written as %XX before the protocol's own escaping, and all else stays readable.

const hexDigits = "0123456789ABCDEF"

// encodeName makes a tag value or a field key safe.
func encodeName(s string) string { return encode(s, true) }

// encodeText makes any bytes safe as a string field, where backslashes work.
func encodeText(s string) string { return encode(s, false) }

func encode(s string, name bool) string {
	var out []byte
	copied := 0
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		rest := s[i+size:]
		unsafe := r < ' ' || r == 0x7f || r == utf8.RuneError && size == 1 ||
			r == '%' && startsWithHex(rest) ||
			r == '\\' && name && (rest == "" || strings.IndexByte(`\ ,="`, rest[0]) >= 0)
		if unsafe {
			out = append(append(out, s[copied:i]...), '%', hexDigits[s[i]>>4], hexDigits[s[i]&0xf])
			copied = i + 1
		}
		i += size
	}
	if out == nil {
		return s
	}
	return string(append(out, s[copied:]...))
}

// decode undoes encodeName and encodeText.
func decode(s string) string {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && startsWithHex(s[i+1:]) {
			b, _ := strconv.ParseUint(s[i+1:i+3], 16, 8)
			out = append(out, byte(b))
			i += 2
		} else {
			out = append(out, s[i])
		}
	}
	return string(out)
}

func startsWithHex(s string) bool {
	return len(s) >= 2 && strings.IndexByte(hexDigits, s[0]) >= 0 && strings.IndexByte(hexDigits, s[1]) >= 0
}

var (
	lineName    = strings.NewReplacer(` `, `\ `, `,`, `\,`, `=`, `\=`)
	doubleQuote = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	singleQuote = strings.NewReplacer(`\`, `\\`, `'`, `\'`)
)

// queryValue is a tag value as a string in InfluxQL.
func queryValue(s string) string { return `'` + singleQuote.Replace(encodeName(s)) + `'` }

// seriesOf is the condition for one topic while it had one owner.
func seriesOf(owner, topic string) string {
	return `"topic" = ` + queryValue(topic) + ` AND "owner" = ` + queryValue(owner)
}

// queryField is a field key, encoded already, as an identifier in InfluxQL.
func queryField(key string) string { return `"` + doubleQuote.Replace(key) + `"` }
