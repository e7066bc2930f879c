package hooks

import (
	"bytes"
	"crypto/sha256"
	"sync"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// retainedMessages are those of mochi's retained messages whose origin is known.
// All others are withheld. Its lock is the last to be taken.
type retainedMessages struct {
	mu      sync.RWMutex
	byTopic topic.Tree[*retainedMessage]
	saved   []retainedRecord // from the journal, until they are restored
}

type retainedMessage struct {
	stored.Message
	packet *packets.Packet // as mochi has it
}

// retainedRecord recognizes a message that a storage hook brings back.
type retainedRecord struct {
	Receipt receipt           `cbor:"1,keyasint"`
	Digest  [sha256.Size]byte `cbor:"2,keyasint"` // of the payload
}

// OnRetainMessage notes the origin of a message that mochi has retained. If its
// write was not decided, the message that it displaced is put back.
func (h *Hook) OnRetainMessage(_ *mochi.Client, pk packets.Packet, _ int64) {
	rs, key := &h.retained, journalKey(retainedTag, pk.TopicName)
	r, accepted := receiptOf(&pk)
	kept := pk.Copy(false)
	rs.mu.Lock()
	defer rs.mu.Unlock()
	switch previous, ok := rs.byTopic.Get(pk.TopicName); {
	case !accepted && ok:
		kept = *previous.packet
	case !accepted || len(pk.Payload) == 0:
		kept.Payload = nil
		rs.byTopic.Delete(pk.TopicName)
		h.journal.Delete(key)
	default:
		rs.put(r, &kept)
		h.journal.Put(key, encode(retainedRecord{r, sha256.Sum256(pk.Payload)}))
	}
	h.server.Topics.RetainMessage(kept) // also makes both stores agree when two publishers race
}

// retainServerValue notes one of the $SYS values, which mochi retains without telling a hook.
func (h *Hook) retainServerValue(r receipt, pk *packets.Packet) {
	h.retained.mu.Lock()
	defer h.retained.mu.Unlock()
	h.retained.put(r, pk)
}

func (rs *retainedMessages) put(r receipt, pk *packets.Packet) {
	rs.byTopic.Set(pk.TopicName, &retainedMessage{r.message(pk), pk})
}

// OnRetainedExpired forgets a message that mochi has dropped.
func (h *Hook) OnRetainedExpired(name string) {
	h.retained.mu.Lock()
	defer h.retained.mu.Unlock()
	if _, renewed := h.server.Topics.Retained.Get(name); !renewed {
		h.retained.byTopic.Delete(name)
		h.journal.Delete(journalKey(retainedTag, name))
	}
}

// replay offers the retained messages to a new subscription.
func (h *Hook) replay(c *connection, sub *subscription) {
	defer func() { h.log.Panic(recover()) }()
	for _, r := range h.retained.within(sub.filter) {
		own := sub.NoLocal && r.packet.Origin == c.cl.ID // [MQTT-3.8.3-3]
		if !own && !c.cl.Closed() && h.allHooks.OnACLCheck(c.cl, r.Topic, false) {
			h.replayOne(c, sub, r)
		}
	}
}

func (h *Hook) replayOne(c *connection, sub *subscription, r *retainedMessage) {
	lock := h.topicLock(r.Topic)
	lock.Lock()
	defer lock.Unlock()
	// A newer message may have gone out already, or the program may have removed this one.
	if now, ok := h.server.Topics.Retained.Get(r.Topic); !ok || !bytes.Equal(now.Payload, r.Payload) {
		return
	}
	if d := h.open(r.Message); d != nil {
		c.session.offerBest(d, []candidate{c.candidate(sub)}, mqtt.Envelope{Retain: true})
	}
}

func (rs *retainedMessages) within(filter string) (found []*retainedMessage) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	rs.byTopic.Within(filter, func(r *retainedMessage) { found = append(found, r) })
	return found
}

// Get implements [guard.Retained].
func (rs *retainedMessages) Get(name string) (stored.Message, bool) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	if r, ok := rs.byTopic.Get(name); ok {
		return r.Message, true
	}
	return stored.Message{}, false
}

// Each implements [guard.Retained].
func (rs *retainedMessages) Each(visit func(stored.Message)) {
	rs.mu.RLock()
	defer rs.mu.RUnlock()
	rs.byTopic.All(func(r *retainedMessage) { visit(r.Message) })
}
