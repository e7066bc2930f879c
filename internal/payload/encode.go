package payload

import (
	"encoding/binary"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// Append encodes the draft. Keys and untouched scalars keep their bytes. White
// space and the widths of CBOR lengths do not, as they could show what was removed.
//
// It fails if the edits have left something that is no SenML pack any more, or
// that does not fit the pattern.
func (d *Draft) Append(dst []byte, names Names) ([]byte, error) {
	switch root, stated := d.Root(), d.doc.stated; {
	case stated == SenML:
		return appendPack(dst, d.doc.format, root.Children(), packStyle{names: names})
	case stated == senmlPart:
		return appendPack(dst, d.doc.format, root.Children(), packStyle{names: OwnNames, numbered: true})
	case d.doc.format == JSON:
		return d.doc.appendJSON(dst, 0), nil
	case d.doc.format == CBOR:
		return appendCBOR(dst, root), nil
	case stated.IsPattern():
		return appendPattern(dst, stated, root)
	case root.Kind() == String:
		return append(dst, root.View()...), nil
	default:
		return d.doc.appendJSON(dst, 0), nil
	}
}

func (d *Doc) appendJSON(dst []byte, at uint32) []byte {
	n := &d.nodes[at]
	if n.kind != List && n.kind != Object {
		return d.appendJSONScalar(dst, n)
	}
	opener, closer := byte('['), byte(']')
	if n.kind == Object {
		opener, closer = '{', '}'
	}
	dst = append(dst, opener)
	nodes, start := d.nodes, len(dst)
	for i := at + 1; i < n.next; i = nodes[i].next {
		child := &nodes[i]
		if child.kind == Missing {
			continue
		}
		if len(dst) > start {
			dst = append(dst, ',')
		}
		if n.kind == Object {
			key, value := child.key.raw, child.value.raw
			if child.flags == 0 && key.end+1 == value.start {
				dst = append(dst, d.raw[key.start:value.end]...) // an untouched scalar, written tightly
				continue
			}
			dst = append(append(dst, d.raw[key.start:key.end]...), ':')
		}
		if child.kind == Number && child.flags&rewritten != 0 { // the commonest edit
			dst = append(dst, d.bytes(child.value.text)...)
		} else {
			dst = d.appendJSON(dst, i)
		}
	}
	return append(dst, closer)
}

func (d *Doc) appendJSONScalar(dst []byte, n *node) []byte {
	switch {
	case n.flags&rewritten == 0:
		return append(dst, d.bytes(n.value.raw)...)
	case n.kind == String:
		dst, _ = jsontext.AppendQuote(dst, d.bytes(n.value.text)) // fails only for invalid UTF-8
		return dst
	default:
		return append(dst, d.bytes(n.value.text)...)
	}
}

func appendCBOR(dst []byte, v Value) []byte {
	n := v.node()
	raw := v.doc.bytes(n.value.raw)
	if n.flags&rewritten != 0 {
		// Other tags describe the old value, and may be wrong for the new one.
		if len(raw) > 0 && (raw[0] == cborTag<<5|tagTimeText || raw[0] == cborTag<<5|tagTimeEpoch) {
			dst = append(dst, raw[0])
		}
		return appendCBORScalar(dst, v)
	}
	if dst = append(dst, raw...); v.isContainer() {
		dst = appendContainerHead(dst, v)
		for child := range v.Children() {
			dst = appendCBOR(append(dst, v.doc.bytes(child.node().key.raw)...), child)
		}
	}
	return dst
}

func appendJSONAsCBOR(dst []byte, v Value) []byte {
	if !v.isContainer() {
		return appendCBORScalar(dst, v)
	}
	dst = appendContainerHead(dst, v)
	for child := range v.Children() {
		if v.Kind() == Object {
			dst = appendCBORText(dst, child.Key())
		}
		dst = appendJSONAsCBOR(dst, child)
	}
	return dst
}

func appendContainerHead(dst []byte, v Value) []byte {
	if v.Kind() == Object {
		return appendHead(dst, cborMap, uint64(v.Len()))
	}
	return appendHead(dst, cborList, uint64(v.Len()))
}

func appendCBORScalar(dst []byte, v Value) []byte {
	switch text := v.View(); {
	case v.Kind() == String:
		return appendCBORText(dst, text)
	case v.Kind() == Number:
		return appendCBORNumber(dst, text)
	case text == "true":
		return append(dst, cborTrue)
	case text == "false":
		return append(dst, cborFalse)
	default:
		return append(dst, cborNull)
	}
}

func appendCBORText(dst []byte, text string) []byte {
	return append(appendHead(dst, cborText, uint64(len(text))), text...)
}

// appendCBORNumber chooses the encoding by the value alone: the width that the
// publisher chose would tell how many digits the original had.
func appendCBORNumber(dst []byte, text string) []byte {
	if number, ok := decimal.Parse(text); ok && strings.ContainsAny(text, ".eE") {
		text = number.String()
	}
	if strings.ContainsAny(text, ".eE") {
		f, _ := strconv.ParseFloat(text, 64) // the nearest float is all that CBOR readers expect
		return binary.BigEndian.AppendUint64(append(dst, cborFloat64), math.Float64bits(f))
	}
	n, _ := new(big.Int).SetString(text, 10)
	major, tag := byte(cborUnsigned), uint64(tagBigUnsigned)
	if n.Sign() < 0 {
		major, tag = cborNegative, tagBigNegative
		n.Not(n)
	}
	if n.IsUint64() {
		return appendHead(dst, major, n.Uint64())
	}
	content := n.Bytes()
	return append(appendHead(appendHead(dst, cborTag, tag), cborBytes, uint64(len(content))), content...)
}

// appendHead writes the shortest head for an argument.
func appendHead(dst []byte, major byte, argument uint64) []byte {
	if argument < 24 {
		return append(dst, major<<5|byte(argument))
	}
	power := bits.Len(uint(bits.Len64(argument)-1) / 8) // the argument takes 1<<power bytes
	var buf [8]byte
	binary.BigEndian.PutUint64(buf[:], argument)
	return append(append(dst, major<<5|byte(24+power)), buf[8-1<<power:]...)
}
