package payload

import "github.com/go-json-experiment/json/jsontext"

// This scanner stands in for jsontext.Decoder, which takes several times as
// long (see BenchmarkDecode). FuzzJSON holds the two to the same verdicts.

func (d *Doc) decodeJSON() error {
	end, err := d.scanJSON(skipPreamble(d.raw), token{}, 0)
	if err == nil && skipSpace(d.raw, end) != len(d.raw) {
		return errTrailing
	}
	return err
}

// scanJSON adds the value that starts at offset i and returns where it ends.
func (d *Doc) scanJSON(i int, key token, depth int) (int, error) {
	if len(d.nodes) == MaxValues {
		return 0, errTooLarge
	}
	at := d.add(key)
	n := &d.nodes[at]
	switch peek(d.raw, i) {
	case '{':
		return d.scanChildren(at, Object, '}', i+1, depth+1)
	case '[':
		return d.scanChildren(at, List, ']', i+1, depth+1)
	case '"':
		var ok bool
		if n.value, ok = d.scanString(i); ok {
			n.kind = String
		}
	default:
		kind, end := scanLiteral(d.raw, i)
		n.kind, n.value = kind, token{between(i, end), between(i, end)}
	}
	if n.kind == Missing {
		return 0, errJSON
	}
	return int(n.value.raw.end), nil
}

func (d *Doc) scanChildren(at int, kind Kind, closer byte, i, depth int) (int, error) {
	if depth > MaxDepth {
		return 0, errDepth
	}
	raw := d.raw
	if i = skipSpace(raw, i); peek(raw, i) == closer {
		return i + 1, d.finish(at, kind, 0)
	}
	for count := 1; ; count++ {
		var key token
		if kind == Object {
			var ok bool
			key, ok = d.scanString(i)
			if i = skipSpace(raw, int(key.raw.end)); !ok || peek(raw, i) != ':' {
				return 0, errJSON
			}
			i = skipSpace(raw, i+1)
		}
		end, err := d.scanJSON(i, key, depth)
		if err != nil {
			return 0, err
		}
		switch i = skipSpace(raw, end); peek(raw, i) {
		case ',':
			i = skipSpace(raw, i+1)
		case closer:
			return i + 1, d.finish(at, kind, count)
		default:
			return 0, errJSON
		}
	}
}

// plain holds the bytes that stand for themselves in a string.
var plain = func() (table [256]bool) {
	for c := ' '; c < 0x80; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

func (d *Doc) scanString(start int) (token, bool) {
	raw := d.raw
	if peek(raw, start) != '"' {
		return token{}, false
	}
	i := start + 1
	for uint(i) < uint(len(raw)) && plain[raw[i]] {
		i++
	}
	if peek(raw, i) != '"' {
		return d.unquote(start, i)
	}
	return token{raw: between(start, i+1), text: between(start+1, i)}, true
}

// unquote finishes a string that has an escape or a byte beyond ASCII at i.
func (d *Doc) unquote(start, i int) (token, bool) {
	for ; i < len(d.raw) && d.raw[i] != '"'; i++ {
		if d.raw[i] == '\\' {
			i++
		}
	}
	if i >= len(d.raw) {
		return token{}, false
	}
	length := len(d.extra)
	var err error
	d.extra, err = jsontext.AppendUnquote(d.extra, d.raw[start:i+1])
	return token{raw: between(start, i+1), text: d.since(length)}, err == nil
}

// scanLiteral finds the end of a number, true, false or null.
func scanLiteral(raw []byte, i int) (Kind, int) {
	kind, word := Bool, "true"
	switch peek(raw, i) {
	case 't':
	case 'f':
		word = "false"
	case 'n':
		kind, word = Null, "null"
	default:
		return scanNumber(raw, i)
	}
	if end := i + len(word); end <= len(raw) && string(raw[i:end]) == word {
		return kind, end
	}
	return Missing, i
}

func scanNumber(raw []byte, i int) (Kind, int) {
	if peek(raw, i) == '-' {
		i++
	}
	end := skipDigits(raw, i)
	if end == i || raw[i] == '0' && end > i+1 {
		return Missing, i
	}
	if peek(raw, end) == '.' {
		i = end + 1
		if end = skipDigits(raw, i); end == i {
			return Missing, i
		}
	}
	if c := peek(raw, end); c == 'e' || c == 'E' {
		i = end + 1
		if c := peek(raw, i); c == '+' || c == '-' {
			i++
		}
		if end = skipDigits(raw, i); end == i {
			return Missing, i
		}
	}
	return Number, end
}

func skipDigits(raw []byte, i int) int {
	for uint(i) < uint(len(raw)) && raw[i]-'0' <= 9 {
		i++
	}
	return i
}

// peek returns the byte at i, or past the end a zero, which JSON allows nowhere.
func peek(raw []byte, i int) byte {
	if uint(i) < uint(len(raw)) {
		return raw[i]
	}
	return 0
}
