package audit

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"time"
)

// The stored format, version 1. The bucket "meta" holds "version". The bucket
// "rows" holds one row for each subject and hour, with big-endian numbers:
//
//	key    hash of the owner (16 bytes) | hours since 1970 (4) | hash of the subject (12)
//	value  account (8) | count (8) | first (8) | last (8) | subject
//
// Times are Unix seconds. The subject is its texts in the order of
// Subject.texts, each after its length as a uvarint. The last is left out if
// it is empty. Readers ignore what follows, so a text can be added without a new version.
const formatVersion = "1"

var (
	rowsBucket = []byte("rows")

	errDamaged = errors.New("a row is damaged")
)

const (
	prefixSize = 16
	hourSize   = 4
	keySize    = 32
	headerSize = 32
)

// An ownerPrefix starts the keys of one owner's rows, so that they lie together.
type ownerPrefix [prefixSize]byte

type rowKey [keySize]byte

// operatorPrefix holds the operator's policy changes, which every owner sees.
var operatorPrefix ownerPrefix

func prefixOf(owner string) ownerPrefix {
	sum := sha256.Sum256([]byte(owner))
	return ownerPrefix(sum[:prefixSize])
}

func hourOf(t time.Time) uint32 { return uint32(max(t.Unix(), 0) / 3600) }

func (k *rowKey) hour() uint32 { return binary.BigEndian.Uint32(k[prefixSize:]) }

func (p ownerPrefix) startOf(hour uint32) rowKey {
	var k rowKey
	copy(k[:], p[:])
	binary.BigEndian.PutUint32(k[prefixSize:], hour)
	return k
}

func (e *Entry) key() rowKey {
	place := prefixOf(e.Owner)
	if e.Event == PolicyChange && e.Owner == "" {
		place = operatorPrefix
	}
	k := place.startOf(hourOf(e.First))
	sum := sha256.Sum256(e.appendTexts(make([]byte, 0, 256)))
	copy(k[prefixSize+hourSize:], sum[:])
	return k
}

func (a account) id() uint64 {
	var kind byte
	if a.writer {
		kind |= 1
	}
	if a.refused {
		kind |= 2
	}
	sum := sha256.Sum256(append([]byte{kind}, a.name...))
	return binary.BigEndian.Uint64(sum[:])
}

func (s *Subject) texts() [10]*string {
	return [...]*string{
		(*string)(&s.Event), &s.Owner, &s.Topic, &s.Requester, &s.Purpose,
		&s.Policy, (*string)(&s.Outcome), &s.Reason, &s.Revision, &s.ExactDuring,
	}
}

func (s *Subject) appendTexts(b []byte) []byte {
	for _, text := range s.texts() {
		if text == &s.ExactDuring && *text == "" {
			break
		}
		b = binary.AppendUvarint(b, uint64(len(*text)))
		b = append(b, *text...)
	}
	return b
}

func (e *Entry) encode() []byte {
	b := make([]byte, 0, 192)
	for _, n := range [...]uint64{e.account().id(), e.Count, uint64(e.First.Unix()), uint64(e.Last.Unix())} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return e.appendTexts(b)
}

func decode(value []byte) (Entry, error) {
	if len(value) < headerSize {
		return Entry{}, errDamaged
	}
	e := Entry{
		Count: binary.BigEndian.Uint64(value[8:]),
		First: time.Unix(int64(binary.BigEndian.Uint64(value[16:])), 0).UTC(),
		Last:  time.Unix(int64(binary.BigEndian.Uint64(value[24:])), 0).UTC(),
	}
	rest := value[headerSize:]
	for _, text := range e.texts() {
		if text == &e.ExactDuring && len(rest) == 0 {
			break
		}
		length, n := binary.Uvarint(rest)
		if n <= 0 || length > uint64(len(rest)-n) {
			return Entry{}, errDamaged
		}
		end := n + int(length)
		*text, rest = string(rest[n:end]), rest[end:]
	}
	return e, nil
}
