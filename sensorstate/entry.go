package sensorstate

import (
	"hash/maphash"
	"strings"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

const shardCount = 256

// shard holds the topics that hash to it. Its lock guards their entries.
type shard struct {
	sync.Mutex
	entries map[string]*entry
	unsaved map[string]note
}

// entry is what is known about one topic or source. It has no value while it
// only holds the place for its watchers, or remembers that it was cleared.
type entry struct {
	topic string
	shard *shard

	payload []byte       // overwritten in place, unless doc refers to it
	doc     *payload.Doc // decoded when first read; never changed, as decisions share it
	time    int64        // of the last write; zero if there was none
	owner   string       // at that time
	size    int64        // its share of Store.used; zero if it does not count
	provenance

	set          *eval.Set // the source of format, read, history and windows
	windows      []*series
	watchers     []*instance  // that have read it; only appended to or replaced
	firstWatcher [1]*instance // room for the usual case, without another cache miss

	instances int // how many it feeds

	holder       *holder // who is charged for it; nil if size is zero
	older, newer *entry  // in the holder's queue, under the lock of the holdings

	format   payload.Layout
	qos      byte
	retain   bool
	present  bool // there is a value
	withheld bool // from conditions, as its writer has lost the right
	read     bool // a condition may read it
	history  bool
	fresh    bool // written since eviction last passed it over
	queued   bool // evictable
	dropped  bool // from its shard, for good
	copied   bool // by a reload, from a retained message whose own Update may be still to come

	stored             bool // the database has a record of it
	noted, notedUrgent bool // what the shard's notes say, to spare a write the look-up
}

// provenance is what the broker needs to judge a value before it shows it to anyone.
type provenance struct {
	writer  stored.Writer
	expires int64 // zero: never
}

func provenanceOf(w *stored.Write) provenance {
	if w.Expires.IsZero() {
		return provenance{writer: w.Writer}
	}
	return provenance{w.Writer, w.Expires.UnixNano()}
}

// IsPlace implements [stored.Place].
func (*entry) IsPlace() {}

func (s *Store) shardOf(topic string) *shard {
	return &s.shards[maphash.String(s.seed, topic)%shardCount]
}

func (s *Store) shardOfBytes(topic []byte) *shard {
	return &s.shards[maphash.Bytes(s.seed, topic)%shardCount]
}

// entry finds or adds the entry of a topic.
func (sh *shard) entry(topic string) *entry {
	e := sh.entries[topic]
	if e == nil {
		e = &entry{topic: strings.Clone(topic), shard: sh}
		sh.entries[e.topic] = e
	}
	return e
}

// dropIfUnused removes an entry that holds nothing, and that nothing waits on.
func (sh *shard) dropIfUnused(e *entry) {
	if e.time == 0 && len(e.watchers) == 0 && sh.entries[e.topic] == e {
		delete(sh.entries, e.topic)
		e.dropped = true
	}
}

// eachEntry visits all entries, locking one shard at a time.
func (s *Store) eachEntry(visit func(*entry)) {
	for i := range s.shards {
		sh := &s.shards[i]
		sh.Lock()
		for _, e := range sh.entries {
			visit(e)
		}
		sh.Unlock()
	}
}

// setPayload copies p, into the memory of the last payload where it can.
func (e *entry) setPayload(p []byte) {
	if wasteful := cap(e.payload) > 2*len(p)+64; wasteful || e.doc != nil || cap(e.payload) < len(p) {
		e.payload = nil
	}
	e.payload = append(e.payload[:0], p...)
	e.doc, e.present, e.withheld = nil, true, false
}

// reading returns the value. One that does not decode has nothing at any path,
// but still has an age.
func (e *entry) reading() (eval.Reading, bool) {
	if !e.readable() {
		return eval.Reading{}, false
	}
	return eval.Reading{Doc: e.sharedDoc(), Time: time.Unix(0, e.time)}, true
}

func (e *entry) sharedDoc() *payload.Doc {
	if e.doc == nil {
		e.doc = new(payload.Doc)
		e.doc.ResetAs(e.payload, e.format)
		_ = e.doc.Err() // decodes it, before decisions share it
	}
	return e.doc
}
