package hooks

import (
	"crypto/sha256"
	"errors"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/engine"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// hook.db keeps what a storage hook of mochi's leaves out, and no payloads:
//
//	r SHA-256(topic)                    retainedRecord, in CBOR
//	p SHA-256(user, client id, filter)  the subscription's purpose
const (
	retainedTag = 'r'
	purposeTag  = 'p'
)

func journalKey(tag byte, text string) string {
	sum := sha256.Sum256([]byte(text))
	return string(append([]byte{tag}, sum[:]...))
}

func purposeKey(s *session, filter string) string {
	return journalKey(purposeTag, s.user+"\x00"+s.id+"\x00"+filter)
}

func (h *Hook) openJournal(running *engine.Engine) error {
	db, err := running.Dir.DB("hook")
	if err != nil {
		return err
	}
	h.journal, err = store.OpenJournal(db, h.Log, func(key string, value []byte) error {
		switch key[0] {
		case retainedTag:
			var record retainedRecord
			if decoder.Unmarshal(value, &record) == nil {
				h.retained.saved = append(h.retained.saved, record)
				return nil
			}
		case purposeTag:
			h.savedPurposes[key] = string(value)
			return nil
		}
		return errors.New("a record has an unknown form")
	})
	if err == nil {
		running.OnClose(h.journal.Close)
	}
	return err
}

func (h *Hook) restore() {
	h.restored.Do(func() {
		h.restoreRetained()
		h.restoreSessions()
	})
}

// restoreRetained gives their origin back to the messages that a storage hook has
// restored, and forgets that of all others.
func (h *Hook) restoreRetained() {
	rs := &h.retained
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, record := range rs.saved {
		name := record.Receipt.Topic
		if _, newer := rs.byTopic.Get(name); newer {
			continue
		}
		if pk, ok := h.server.Topics.Retained.Get(name); ok && sha256.Sum256(pk.Payload) == record.Digest {
			rs.put(record.Receipt, &pk)
		} else {
			h.journal.Delete(journalKey(retainedTag, name))
		}
	}
	rs.saved = nil
}

// restoreSessions adopts the sessions that a storage hook has restored, and
// forgets the purposes of all others.
func (h *Hook) restoreSessions() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, cl := range h.server.Clients.GetAll() {
		if cl.Net.Conn == nil && !cl.Net.Inline {
			h.restoreSession(cl)
		}
	}
	for key := range h.savedPurposes {
		h.journal.Delete(key)
	}
	clear(h.savedPurposes)
}

func (h *Hook) restoreSession(cl *mochi.Client) {
	s := h.newSession(&connection{cl: cl, who: identify(cl)})
	for filter, stored := range cl.State.Subscriptions.GetAll() {
		key := purposeKey(s, filter)
		// Storage hooks also keep refused subscriptions, with the reason as their QoS.
		if sub, err := s.parse(stored, h.savedPurposes[key]); err == nil && stored.Qos <= 2 {
			h.subscribe(sub)
			delete(h.savedPurposes, key)
		}
	}
	// What mochi queued before the hook was added has never been decided.
	for _, pk := range cl.State.Inflight.GetAll(false) {
		if pk.FixedHeader.Type == packets.Publish && cl.State.Inflight.Delete(pk.PacketID) {
			h.allHooks.OnQosDropped(cl, pk)
		}
	}
}
