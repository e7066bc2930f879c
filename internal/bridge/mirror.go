package bridge

import (
	"context"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	// maxMirrorBytes bounds the mirror. A topic beyond it is never cleared for being absent.
	maxMirrorBytes = 128 << 20
	entryOverhead  = 96
	saveInterval   = 200 * time.Millisecond
)

// mirrored is what we know of one retained message in the upstream. It is the
// payload as it was there, which under constraints is not the one that we hold.
type mirrored struct {
	digest digest
	// confirmed says that the upstream has shown us a message on this topic. An
	// acknowledgement proves less: 3.1.1 acknowledges what it drops, and a topic
	// may be writable without being readable.
	confirmed bool
	asked     bool // for confirmation, since the start
}

// mirror knows the upstream's retained messages on the incoming topics.
type mirror struct {
	journal *store.Journal

	mu     sync.Mutex
	topics map[string]mirrored
	bytes  int
	// changed has the ticket of the message behind each unsaved change. Saved before
	// that message, the mirror would after a crash hide the replay that we need.
	changed map[string]store.Ticket
}

func newMirror() *mirror {
	return &mirror{topics: map[string]mirrored{}, changed: map[string]store.Ticket{}}
}

func (m *mirror) get(topic string) (mirrored, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	entry, ok := m.topics[topic]
	return entry, ok
}

func (m *mirror) set(topic string, entry mirrored, after store.Ticket) {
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

func (m *mirror) delete(topic string, after store.Ticket) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, known := m.topics[topic]; known {
		delete(m.topics, topic)
		m.bytes -= entryOverhead + len(topic)
		m.noteChange(topic, after)
	}
}

func (m *mirror) len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.topics)
}

// within returns the digests of the topics that match.
func (m *mirror) within(match func(topic string) bool) map[string]digest {
	m.mu.Lock()
	defer m.mu.Unlock()
	digests := map[string]digest{}
	for topic, entry := range m.topics {
		if match(topic) {
			digests[topic] = entry.digest
		}
	}
	return digests
}

func (m *mirror) keepOnly(match func(topic string) bool) {
	for topic := range m.within(func(topic string) bool { return !match(topic) }) {
		m.delete(topic, store.Ticket{})
	}
}

// doubt withdraws every confirmation: an upstream that has lost our session may
// as well have lost its retained messages.
func (m *mirror) doubt() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for topic, entry := range m.topics {
		if entry.confirmed {
			m.noteChange(topic, store.Ticket{})
		}
		m.topics[topic] = mirrored{digest: entry.digest}
	}
}

func (m *mirror) saveRegularly(ctx context.Context) {
	ticker := time.NewTicker(saveInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			m.save()
		}
	}
}

func (m *mirror) save() {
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
			m.journal.Delete(textKey(mirrorKey, topic))
		default:
			m.journal.Put(textKey(mirrorKey, topic), record)
		}
	}
}

// noteChange keeps an earlier ticket if the change comes without one.
func (m *mirror) noteChange(topic string, after store.Ticket) {
	if _, noted := m.changed[topic]; !noted || after != (store.Ticket{}) {
		m.changed[topic] = after
	}
}

// record is a flag byte, the digest and the topic, or nil for an unknown topic.
func (m *mirror) record(topic string) []byte {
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

func (m *mirror) load(record []byte) error {
	const head = 1 + len(digest{})
	if len(record) <= head {
		return errRecord
	}
	topic := string(record[head:])
	m.topics[topic] = mirrored{digest: digest(record[1:head]), confirmed: record[0] == 1}
	m.bytes += entryOverhead + len(topic)
	return nil
}
