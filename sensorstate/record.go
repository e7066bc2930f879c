package sensorstate

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// The stored format, which later versions must go on reading. A number is a
// signed varint, a float is the number that has its bits, and a text is its
// length and its bytes.
//
//	meta        "version" -> "2"
//	values      key of the topic -> topic, owner, time, flags, QoS, payload, count of windows,
//	            and for each: ID, length, since, count of buckets,
//	            and for each: last, count, numbers, sum, min, max;
//	            then, if the flags say so (since version 2): writer, expiry, and for each window:
//	            withheld until, count of writers, and for each: writer, last
//	situations  key of ID and variables -> ID, variables, owner, condition, starts, ends, since
//
// Since version 2, a record ends with the CRC-32 of all before it, in four bytes.
const formatVersion = "2"

var (
	valuesBucket     = []byte("values")
	situationsBucket = []byte("situations")

	errDamaged = store.Damaged(errors.New("a record is unreadable"))
)

const (
	flagPresent = 1 << iota
	flagRetain
	_ // used by version 1
	flagWriter
	flagExpires
	flagWithheld
	flagWindowWriters
)

// conditions lists truth values in the order of their stored numbers.
var conditions = [...]eval.Truth{eval.Unknown, eval.False, eval.True}

// recordKey is the name itself, unless that is too long for a key.
func recordKey(name string) []byte {
	const maxPlain = 256
	if len(name) <= maxPlain {
		return []byte(name)
	}
	sum := sha256.Sum256([]byte(name))
	return append([]byte(name[:maxPlain]), sum[:]...)
}

func encodeEntry(e *entry) []byte {
	w := make(encoder, 0, len(e.topic)+len(e.owner)+len(e.payload)+len(e.writer)+40)
	w.text(e.topic)
	w.text(e.owner)
	flags := flag(e.present, flagPresent) | flag(e.retain, flagRetain) | flag(e.writer != "", flagWriter) | flag(e.expires != 0, flagExpires)
	hasWriters := slices.ContainsFunc(e.windows, func(s *series) bool { return len(s.writers) > 0 })
	flags |= flag(e.withheld, flagWithheld) | flag(hasWriters, flagWindowWriters)
	w.numbers(e.time, flags, int64(e.qos))
	w.numbers(int64(len(e.payload)))
	w = append(w, e.payload...)
	w.numbers(int64(len(e.windows)))
	for _, s := range e.windows {
		w.text(s.id)
		w.numbers(int64(s.Length()), s.since, int64(len(s.Buckets())))
		for _, b := range s.Buckets() {
			w.numbers(b.Last, b.Count, b.Numbers, bitsOf(b.Sum), bitsOf(b.Min), bitsOf(b.Max))
		}
	}
	if e.writer != "" {
		w.text(string(e.writer))
	}
	if e.expires != 0 {
		w.numbers(e.expires)
	}
	if hasWriters {
		for _, s := range e.windows {
			w.numbers(s.withheldUntil, int64(len(s.writers)))
			for _, each := range s.writers {
				w.text(string(each.writer))
				w.numbers(each.last)
			}
		}
	}
	return w
}

func decodeEntry(record []byte) (*entry, error) {
	r := decoder{record: record, rest: record}
	e := &entry{topic: r.text(), owner: r.text(), time: r.number()}
	flags := r.number()
	e.present, e.retain, e.withheld = flags&flagPresent != 0, flags&flagRetain != 0, flags&flagWithheld != 0
	e.qos = byte(r.upTo(2))
	e.payload = bytes.Clone(r.bytes())
	for range r.upTo(len(r.rest)) {
		s := &series{id: r.text(), Window: window.New(time.Duration(r.number())), since: r.number()}
		if r.damaged || s.Length() <= 0 {
			return nil, errDamaged
		}
		for range r.upTo(len(r.rest)) {
			s.Add(window.Bucket{Last: r.number(), Count: r.number(), Numbers: r.number(), Sum: r.float(), Min: r.float(), Max: r.float()})
		}
		e.windows = append(e.windows, s)
	}
	if flags&flagWriter != 0 {
		e.writer = stored.LoadWriter(r.bytes())
	}
	if flags&flagExpires != 0 {
		e.expires = r.number()
	}
	if flags&flagWindowWriters != 0 {
		for _, s := range e.windows {
			s.withheldUntil = r.number()
			for range r.upTo(maxWriters) {
				s.writers = append(s.writers, windowWriter{stored.LoadWriter(r.bytes()), r.number()})
			}
		}
	}
	return e, r.finish()
}

// savedInstance is what is stored of an instance that is not idle.
type savedInstance struct {
	id, key, owner string
	phase          phase
	since          int64
}

func (in savedInstance) recordKey() []byte { return recordKey(in.id + "\x00" + in.key) }

func encodeInstance(in savedInstance) []byte {
	var w encoder
	w.text(in.id)
	w.text(in.key)
	w.text(in.owner)
	w.numbers(int64(slices.Index(conditions[:], in.phase.condition)), in.phase.starts, in.phase.ends, in.since)
	return w
}

func decodeInstance(record []byte) (savedInstance, error) {
	r := decoder{record: record, rest: record}
	in := savedInstance{id: r.text(), key: r.text(), owner: r.text()}
	in.phase = phase{condition: conditions[r.upTo(len(conditions)-1)], starts: r.number(), ends: r.number()}
	in.since = r.number()
	return in, r.finish()
}

func flag(set bool, bit int64) int64 {
	if set {
		return bit
	}
	return 0
}

func bitsOf(f float64) int64 { return int64(math.Float64bits(f)) }

type encoder []byte

func (w *encoder) numbers(values ...int64) {
	for _, v := range values {
		*w = binary.AppendVarint(*w, v)
	}
}

func (w *encoder) text(s string) {
	w.numbers(int64(len(s)))
	*w = append(*w, s...)
}

// decoder yields zeros where a record is damaged, and says so at the finish.
type decoder struct {
	record  []byte
	rest    []byte
	damaged bool
}

func (r *decoder) number() int64 {
	v, n := binary.Varint(r.rest)
	if n <= 0 {
		r.damaged = true
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

func (r *decoder) upTo(limit int) int {
	v := r.number()
	if v < 0 || v > int64(limit) {
		r.damaged = true
		return 0
	}
	return int(v)
}

func (r *decoder) bytes() []byte {
	n := r.upTo(len(r.rest))
	if n > len(r.rest) { // the length took some of it
		r.damaged = true
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *decoder) text() string   { return string(r.bytes()) }
func (r *decoder) float() float64 { return math.Float64frombits(uint64(r.number())) }

func (r *decoder) finish() error {
	checked := len(r.rest) == crc32.Size && binary.BigEndian.Uint32(r.rest) == crc32.ChecksumIEEE(r.record[:len(r.record)-crc32.Size])
	if r.damaged || len(r.rest) > 0 && !checked {
		return errDamaged
	}
	return nil
}

func withChecksum(record []byte) []byte {
	return binary.BigEndian.AppendUint32(record, crc32.ChecksumIEEE(record))
}
