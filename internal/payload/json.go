package payload

import "github.com/go-json-experiment/json/jsontext"

// This scanner stands in for jsontext.Decoder, which takes longer just to read
// the tokens (see BenchmarkDecode). FuzzJSON holds the two to the same verdicts.

// broken is the offset that a scanning function returns for a syntax error.
// It lies past any end, so whatever is expected next is not found there.
const broken = maxSize + 1

func (d *Doc) decodeJSON() error {
	end, err := d.scanJSON(d.add(), skipPreamble(d.raw), 0)
	switch {
	case err != nil:
		return err
	case end == broken:
		return errJSON
	case skipSpace(d.raw, end) != len(TrimNULs(d.raw)):
		return errTrailing
	default:
		return nil
	}
}

// scanJSON fills in n, the last node, from the value at offset i, and returns
// where that ends.
func (d *Doc) scanJSON(n *node, i, depth int) (end int, err error) {
	switch peek(d.raw, i) {
	case '{':
		return d.scanChildren(Object, '}', i+1, depth+1)
	case '[':
		return d.scanChildren(List, ']', i+1, depth+1)
	case '"':
		n.kind = String
		return d.scanString(&n.value, i), nil
	default:
		n.kind, end = scanLiteral(d.raw, i)
		n.value = token{between(i, end), between(i, end)}
		return end, nil
	}
}

func (d *Doc) scanChildren(kind Kind, closer byte, i, depth int) (int, error) {
	if depth > MaxDepth {
		return 0, errDepth
	}
	raw, at := d.raw, len(d.nodes)-1
	if i = skipSpace(raw, i); peek(raw, i) == closer {
		return i + 1, d.finish(at, kind, 0)
	}
	for count := 1; len(d.nodes) < MaxValues; count++ {
		n := d.add()
		if kind == Object {
			if i = skipSpace(raw, d.scanString(&n.key, i)); peek(raw, i) != ':' {
				return 0, errJSON
			}
			i = skipSpace(raw, i+1)
		}
		end, err := d.scanJSON(n, i, depth)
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
	return 0, errTooLarge
}

// plain holds the bytes that stand for themselves in a string.
var plain = func() (table [256]bool) {
	for c := ' '; c < 0x80; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

func (d *Doc) scanString(t *token, start int) int {
	raw := d.raw
	if peek(raw, start) != '"' {
		return broken
	}
	i := start + 1
	for uint(i) < uint(len(raw)) && plain[raw[i]] {
		i++
	}
	if peek(raw, i) != '"' {
		return d.unquote(t, start, i)
	}
	t.raw, t.text = between(start, i+1), between(start+1, i)
	return i + 1
}

// unquote finishes a string that has an escape or a byte beyond ASCII at i.
func (d *Doc) unquote(t *token, start, i int) int {
	for ; i < len(d.raw) && d.raw[i] != '"'; i++ {
		if d.raw[i] == '\\' {
			i++
		}
	}
	if i >= len(d.raw) {
		return broken
	}
	extra, err := jsontext.AppendUnquote(d.extra, d.raw[start:i+1])
	if err != nil {
		return broken
	}
	length := len(d.extra)
	d.extra = extra
	t.raw, t.text = between(start, i+1), d.since(length)
	return i + 1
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
	return Missing, broken
}

func scanNumber(raw []byte, i int) (Kind, int) {
	if peek(raw, i) == '-' {
		i++
	}
	end := skipDigits(raw, i)
	if end == i || raw[i] == '0' && end > i+1 {
		return Missing, broken
	}
	if peek(raw, end) == '.' {
		i = end + 1
		if end = skipDigits(raw, i); end == i {
			return Missing, broken
		}
	}
	if c := peek(raw, end); c == 'e' || c == 'E' {
		i = end + 1
		if c := peek(raw, i); c == '+' || c == '-' {
			i++
		}
		if end = skipDigits(raw, i); end == i {
			return Missing, broken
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
