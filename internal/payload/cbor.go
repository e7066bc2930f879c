package payload

import (
	"errors"
	"math"
	"math/big"
	"strconv"
	"unicode/utf8"

	"github.com/x448/float16"
)

// Major types (RFC 8949, section 3.1).
const (
	cborUnsigned = iota
	cborNegative
	cborBytes
	cborText
	cborList
	cborMap
	cborTag
	cborSimple
)

// Initial bytes (section 3.3).
const (
	cborFalse     = 0xf4
	cborTrue      = 0xf5
	cborNull      = 0xf6
	cborUndefined = 0xf7
	cborSimple8   = 0xf8
	cborFloat16   = 0xf9
	cborFloat32   = 0xfa
	cborFloat64   = 0xfb
	cborBreak     = 0xff
)

// Tags (section 3.4, and the IANA registry for references).
const (
	tagTimeText    = 0
	tagTimeEpoch   = 1
	tagBigUnsigned = 2
	tagBigNegative = 3
	tagDecimal     = 4
	tagBigFloat    = 5
	tagStringRef   = 25
	tagValueRef    = 29
)

var (
	errCBORKey       = errors.New("the payload has a CBOR key that is neither text nor an integer")
	errCBORReference = errors.New("the payload has CBOR references, which editing would redirect")
)

// A head is the start of a CBOR item.
type head struct {
	initial    byte
	argument   uint64
	indefinite bool
}

func (h head) major() byte { return h.initial >> 5 }

// cborScanner reads what libraries hide: where each item's bytes lie.
type cborScanner struct {
	*Doc
	offset int
}

func (d *Doc) decodeCBOR() error {
	s := cborScanner{Doc: d}
	err := s.item(token{}, 0)
	if err == nil && s.offset != len(d.raw) {
		return errTrailing
	}
	return err
}

func (s *cborScanner) item(key token, depth int) error {
	if len(s.nodes) == MaxValues {
		return errTooLarge
	}
	at, start := len(s.nodes), s.offset
	n := s.add()
	n.key = key
	tag, tagsEnd := uint64(math.MaxUint64), start
	h, err := s.head()
	for ; err == nil && h.major() == cborTag; h, err = s.head() {
		if tag, tagsEnd = h.argument, s.offset; tag == tagStringRef || tag == tagValueRef {
			return errCBORReference
		}
	}
	if err != nil {
		return err
	}
	if h.major() == cborList || h.major() == cborMap {
		n.value.raw = between(start, tagsEnd)
		if err = s.children(at, h, depth+1); err == nil && isNumberTag(tag) {
			s.compound(at, start, tag)
		}
		return err
	}
	n.kind, n.value.text, err = s.scalar(h)
	n.value.raw = between(start, s.offset)
	if err == nil && h.major() == cborBytes && (tag == tagBigUnsigned || tag == tagBigNegative) {
		s.bignum(n, tag == tagBigNegative)
	}
	return err
}

func (s *cborScanner) children(at int, h head, depth int) error {
	if depth > MaxDepth {
		return errDepth
	}
	kind, count := List, 0
	if h.major() == cborMap {
		kind = Object
	}
	for ; s.more(h, count); count++ {
		var key token
		var err error
		if kind == Object {
			key, err = s.key()
		}
		if err == nil {
			err = s.item(key, depth)
		}
		if err != nil {
			return err
		}
	}
	return s.finish(at, kind, count)
}

// more reports whether another part follows the first count parts of an item.
func (s *cborScanner) more(h head, count int) bool {
	if !h.indefinite {
		return uint64(count) < h.argument
	}
	if peek(s.raw, s.offset) != cborBreak {
		return true
	}
	s.offset++
	return false
}

// key reads a map key. An integer goes by its digits, so 1 and "1" are one key.
func (s *cborScanner) key() (token, error) {
	start := s.offset
	h, err := s.head()
	if err != nil {
		return token{}, err
	}
	if h.major() != cborText && h.major() > cborNegative {
		return token{}, errCBORKey
	}
	_, text, err := s.scalar(h)
	return token{raw: between(start, s.offset), text: text}, err
}

func (s *cborScanner) head() (head, error) {
	if s.offset >= len(s.raw) {
		return head{}, errCBOR
	}
	h := head{initial: s.raw[s.offset]}
	s.offset++
	switch info := h.initial & 31; {
	case info < 24:
		h.argument = uint64(info)
	case info < 28 && 1<<(info-24) <= len(s.raw)-s.offset:
		for range 1 << (info - 24) {
			h.argument = h.argument<<8 | uint64(s.raw[s.offset])
			s.offset++
		}
	case info == 31 && cborBytes <= h.major() && h.major() <= cborMap:
		h.indefinite = true
	default:
		return head{}, errCBOR
	}
	return h, nil
}

func (s *cborScanner) scalar(h head) (Kind, span, error) {
	length := len(s.extra)
	switch h.major() {
	case cborUnsigned:
		s.extra = strconv.AppendUint(s.extra, h.argument, 10)
	case cborNegative:
		if h.argument <= math.MaxInt64 {
			s.extra = strconv.AppendInt(s.extra, ^int64(h.argument), 10)
		} else {
			s.extra = new(big.Int).Not(new(big.Int).SetUint64(h.argument)).Append(s.extra, 10)
		}
	case cborBytes:
		text, err := s.content(h)
		return Other, text, err
	case cborText:
		text, err := s.content(h)
		return String, text, err
	default:
		if h.initial == cborSimple8 && h.argument < 32 {
			return Missing, span{}, errCBOR
		}
		kind := s.simple(h)
		return kind, s.since(length), nil
	}
	return Number, s.since(length), nil
}

// content reads a byte or text string, joining its chunks if it has any.
func (s *cborScanner) content(h head) (span, error) {
	if !h.indefinite {
		if h.argument > uint64(len(s.raw)-s.offset) {
			return span{}, errCBOR
		}
		text := between(s.offset, s.offset+int(h.argument))
		if s.offset = int(text.end); h.major() == cborText && !utf8.Valid(s.bytes(text)) {
			return span{}, errCBOR
		}
		return text, nil
	}
	length := len(s.extra)
	for s.more(h, 0) {
		chunk, err := s.head()
		if err != nil || chunk.major() != h.major() || chunk.indefinite {
			return span{}, errCBOR
		}
		text, err := s.content(chunk)
		if err != nil {
			return span{}, err
		}
		s.extra = append(s.extra, s.bytes(text)...)
	}
	return s.since(length), nil
}

// simple appends the text of a float or a simple value to extra.
func (s *cborScanner) simple(h head) Kind {
	switch h.initial {
	case cborFalse, cborTrue:
		s.extra = strconv.AppendBool(s.extra, h.initial == cborTrue)
		return Bool
	case cborNull, cborUndefined:
		s.extra = append(s.extra, "null"...)
		return Null
	case cborFloat16:
		return s.float(float64(float16.Frombits(uint16(h.argument)).Float32()), 64)
	case cborFloat32:
		return s.float(float64(math.Float32frombits(uint32(h.argument))), 32)
	case cborFloat64:
		return s.float(math.Float64frombits(h.argument), 64)
	default:
		return Other
	}
}
