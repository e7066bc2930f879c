package retained

import (
	"context"
	"crypto/sha256"
	"errors"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	// RecordPrefix starts the keys of a Mirror's records in the journal.
	RecordPrefix = "r"

	// maxMirrorBytes bounds the mirror. A topic beyond it is never cleared for being absent.
	maxMirrorBytes = 128 << 20
	entryOverhead  = 96
	saveInterval   = 200 * time.Millisecond
)

// Digest stands for a payload or a topic. Publishers choose those, so it must resist collisions.
type Digest [16]byte

// DigestOf returns the first half of the SHA-256 of data.
func DigestOf(data []byte) Digest {
	sum := sha256.Sum256(data)
	return Digest(sum[:16])
}

func topicDigest(topic string) Digest { return DigestOf([]byte(topic)) }

// recordKey is short, as a topic can be longer than bbolt allows a key to be.
func recordKey(topic string) string {
	d := topicDigest(topic)
	return RecordPrefix + string(d[:])
}

// mirrored is what we know of one retained message in the upstream. It is the
// payload as it was there, which under constraints is not the one that we hold.
type mirrored struct {
	digest Digest
	// confirmed says that the upstream has shown us a message on this topic. An
	// acknowledgement proves less: 3.1.1 acknowledges what it drops, and a topic
	// may be writable without being readable.
	confirmed bool
	asked     bool // for confirmation, since the start
}

// Mirror knows the upstream's retained messages on the incoming topics.
type Mirror struct {
	// unflagged has the last message of each topic that came without its retain flag.
	// It outlives a connection, but not the process. The Reconciler's lock guards it.
	unflagged map[Digest]Digest

	mu     sync.Mutex
	topics map[string]mirrored
	bytes  int
	// changed has the ticket of the message behind each unsaved change. The change is
	// saved after the message: if a crash loses that, its replay must not look known.
	changed map[string]store.Ticket
}

// NewMirror returns an empty Mirror.
func NewMirror() *Mirror {
	return &Mirror{unflagged: map[Digest]Digest{}, topics: map[string]mirrored{}, changed: map[string]store.Ticket{}}
}

func (m *Mirror) get(topic string) (mirrored, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	entry, ok := m.topics[topic]
	return entry, ok
}

func (m *Mirror) set(topic string, entry mirrored, after store.Ticket) {
	m.mu.Lock()
	defer m.mu.Unlock()
	old, known := m.topics[topic]
	if !known {
		if m.bytes >= maxMirrorBytes {
			return
		}
		m.bytes += entryOverhead + len(topic)
	}
	if old != entry {
		m.topics[topic] = entry
		m.noteChange(topic, after)
	}
}

func (m *Mirror) delete(topic string, after store.Ticket) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, known := m.topics[topic]; known {
		delete(m.topics, topic)
		m.bytes -= entryOverhead + len(topic)
		m.noteChange(topic, after)
	}
}

func (m *Mirror) len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.topics)
}

// within returns the digests of the topics that match.
func (m *Mirror) within(match func(topic string) bool) map[string]Digest {
	m.mu.Lock()
	defer m.mu.Unlock()
	digests := map[string]Digest{}
	for topic, entry := range m.topics {
		if match(topic) {
			digests[topic] = entry.digest
		}
	}
	return digests
}

// KeepOnly forgets the topics that do not match.
func (m *Mirror) KeepOnly(match func(topic string) bool) {
	for topic := range m.within(func(topic string) bool { return !match(topic) }) {
		m.Forget(topic)
	}
}

// Forget makes the upstream's next message on a topic count as new.
func (m *Mirror) Forget(topic string) { m.delete(topic, store.Ticket{}) }

// Unconfirm withdraws every confirmation: an upstream that has lost our session may
// as well have lost its retained messages.
func (m *Mirror) Unconfirm() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for topic, entry := range m.topics {
		if entry.confirmed {
			m.noteChange(topic, store.Ticket{})
		}
		m.topics[topic] = mirrored{digest: entry.digest}
	}
}

// SaveRegularly saves until ctx ends.
func (m *Mirror) SaveRegularly(ctx context.Context, journal *store.Journal) {
	ticker := time.NewTicker(saveInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			m.Save(journal)
		}
	}
}

// Save writes the changes since the last call.
func (m *Mirror) Save(journal *store.Journal) {
	m.mu.Lock()
	changed, records := m.changed, make(map[string][]byte, len(m.changed))
	m.changed = map[string]store.Ticket{}
	for topic := range changed {
		records[topic] = m.record(topic)
	}
	m.mu.Unlock()

	for topic, record := range records {
		switch {
		case changed[topic].Wait(context.Background()) != nil:
			// No record is the safe one: it neither hides a replay nor clears anything.
			m.delete(topic, store.Ticket{})
		case record == nil:
			journal.Delete(recordKey(topic))
		default:
			journal.Put(recordKey(topic), record)
		}
	}
}

// noteChange keeps an earlier ticket if the change comes without one.
func (m *Mirror) noteChange(topic string, after store.Ticket) {
	if _, noted := m.changed[topic]; !noted || after != (store.Ticket{}) {
		m.changed[topic] = after
	}
}

// record is a flag byte, the digest and the topic, or nil for an unknown topic.
func (m *Mirror) record(topic string) []byte {
	entry, ok := m.topics[topic]
	if !ok {
		return nil
	}
	record := []byte{0}
	if entry.confirmed {
		record[0] = 1
	}
	return append(append(record, entry.digest[:]...), topic...)
}

// Load takes one record that Save wrote.
func (m *Mirror) Load(record []byte) error {
	const head = 1 + len(Digest{})
	if len(record) <= head {
		return errors.New("the record of a retained message is cut short")
	}
	topic := string(record[head:])
	m.topics[topic] = mirrored{digest: Digest(record[1:head]), confirmed: record[0] == 1}
	m.bytes += entryOverhead + len(topic)
	return nil
}
