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
		return scanLiteral(n, d.raw, i), nil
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
		var err error
		if peek(raw, i)-'0' <= 9 { // the commonest value, two calls sooner
			i = scanNumber(n, raw, i)
		} else if i, err = d.scanJSON(n, i, depth); err != nil {
			return 0, err
		}
		switch i = skipSpace(raw, i); peek(raw, i) {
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

// scanLiteral fills in n from a number, true, false or null, and returns where that ends.
func scanLiteral(n *node, raw []byte, i int) int {
	kind, word := Bool, "true"
	switch peek(raw, i) {
	case 't':
	case 'f':
		word = "false"
	case 'n':
		kind, word = Null, "null"
	default:
		return scanNumber(n, raw, i)
	}
	end := i + len(word)
	if end > len(raw) || string(raw[i:end]) != word {
		return broken
	}
	n.kind, n.value.raw, n.value.text = kind, between(i, end), between(i, end)
	return end
}

func scanNumber(n *node, raw []byte, start int) int {
	const shortDigits = 9 // they fit in 32 bits
	i, sign := start, int32(1)
	if peek(raw, i) == '-' {
		i, sign = i+1, -1
	}
	digits, end := scanDigits(raw, i, 0)
	whole, places := end-i, 0
	if whole == 0 || whole > 1 && raw[i] == '0' {
		return broken
	}
	if peek(raw, end) == '.' {
		i = end + 1
		if digits, end = scanDigits(raw, i, digits); end == i {
			return broken
		}
		places = end - i
	}
	n.isShort, n.places, n.digits = whole+places <= shortDigits, uint8(places), sign*digits
	if peek(raw, end)|0x20 == 'e' {
		n.isShort, i = false, end+1
		if c := peek(raw, i); c == '+' || c == '-' {
			i++
		}
		if _, end = scanDigits(raw, i, 0); end == i {
			return broken
		}
	}
	n.kind, n.value.raw, n.value.text = Number, between(start, end), between(start, end)
	return end
}

// scanDigits adds the digits from offset i to those of sum, which may overflow.
func scanDigits(raw []byte, i int, sum int32) (int32, int) {
	for ; uint(i) < uint(len(raw)) && raw[i]-'0' <= 9; i++ {
		sum = sum*10 + int32(raw[i]-'0')
	}
	return sum, i
}

// peek returns the byte at i, or past the end a zero, which JSON allows nowhere.
func peek(raw []byte, i int) byte {
	if uint(i) < uint(len(raw)) {
		return raw[i]
	}
	return 0
}
