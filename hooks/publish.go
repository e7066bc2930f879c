package hooks

import (
	"hash/maphash"
	"strings"
	"sync"
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// OnPublish decides a write, and applies its constraints.
//
// ErrRejectPacket is the only error on which mochi always drops a message and
// shows it to no further hook. It then sends no answer, so the hook does.
func (h *Hook) OnPublish(cl *mochi.Client, pk packets.Packet) (packets.Packet, error) {
	code := h.write(cl, &pk)
	if code == mqtt.Success {
		return pk, nil
	}
	if pk.FixedHeader.Qos > 0 && !cl.Net.Inline {
		answer := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}, PacketID: pk.PacketID, ReasonCode: byte(code)}
		if pk.FixedHeader.Qos == 2 {
			answer.FixedHeader.Type = packets.Pubrec
		}
		_ = cl.WritePacket(answer) // the next read fails too
	}
	return pk, packets.ErrRejectPacket
}

// write turns pk into the accepted message with its receipt, or says why not.
func (h *Hook) write(cl *mochi.Client, pk *packets.Packet) (code mqtt.Code) {
	defer func() {
		if h.log.Panic(recover()) {
			code = mqtt.NotAuthorized
		}
	}()
	var req guard.Request
	if c := h.connectionOf(cl); c != nil {
		req.Client, req.Purpose = c.who, c.purpose
	} else {
		req.Client = identify(cl)
	}
	req.Purpose = statedPurpose(&pk.Properties, req.Purpose)
	now := time.Now()
	r := receipt{Time: now.UnixNano(), Lifetime: pk.Properties.MessageExpiryInterval}
	m := r.message(pk).Message
	switch {
	case h.stopped.Load():
		return mqtt.NotAuthorized
	case topic.CheckName(m.Topic) != nil || topic.Levels(m.Topic) > h.limits.MaxTopicLevels || m.CheckText() != nil:
		h.log.Warn(req.Client.Name, "message dropped", "requester", req.Client.Name, "client_id", cl.ID,
			"reason", "its topic is unknown, too deep or not valid, or a property has control characters")
		return mqtt.TopicNameInvalid
	}
	var d guard.Decider
	d.OpenKept(h.engine.Guard, &guard.Topic{Name: m.Topic}, m, now)
	accepted := d.Write(&req)
	if accepted == nil {
		return mqtt.NotAuthorized
	}
	if accepted != m {
		setMessage(pk, accepted.Clone())
	}
	origin := d.Origin()
	r.Topic, r.Owner, r.Writer, r.Cleared = accepted.Topic, origin.Owner, []byte(origin.Writer), []byte(origin.Cleared)
	r.attachTo(pk)
	return mqtt.Success
}

// OnSelectSubscribers decides each subscriber's read, and sends what is granted.
// It leaves only the program's inline subscribers to mochi.
func (h *Hook) OnSelectSubscribers(subs *mochi.Subscribers, pk packets.Packet) (left *mochi.Subscribers) {
	left = &mochi.Subscribers{
		Shared:         map[string]map[string]packets.Subscription{},
		SharedSelected: map[string]packets.Subscription{}, Subscriptions: map[string]packets.Subscription{},
	}
	defer func() { h.log.Panic(recover()) }()
	r, ok := receiptOf(&pk)
	switch {
	case h.stopped.Load():
		return left
	case ok:
	case pk.Origin == "" && strings.HasPrefix(pk.TopicName, mochi.SysPrefix+"/"): // the server's own, which skip OnPublish
		r = receipt{Topic: pk.TopicName, Time: time.Now().UnixNano()}
		h.retainServerValue(r, &pk)
	default:
		h.log.Warn("", "withheld a message whose write was not decided: another hook failed, or changed its topic afterwards", "client_id", pk.Origin)
		return left
	}
	m := r.message(&pk)
	m.Message = m.Clone() // the program may reuse its buffer
	h.deliver(m, pk.Origin)
	left.InlineSubscriptions = subs.InlineSubscriptions
	return left
}

type (
	candidate = guard.Candidate[*subscription]
	member    = guard.Member[*subscription]
)

// readers are the subscriptions that match one message.
type readers struct {
	single map[*connection][]candidate
	groups map[groupKey][]member
}

type groupKey struct{ group, filter string }

func (h *Hook) deliver(m stored.Message, senderID string) {
	found := h.readersOf(m.Message, senderID)
	lock := h.topicLock(m.Topic)
	lock.Lock()
	defer lock.Unlock()
	d := h.open(m)
	if d == nil {
		return
	}
	d.UpdateContext() // first, so that the reading that starts a situation is delivered under it
	for c, candidates := range found.single {
		c.session.offerBest(d, candidates, mqtt.Envelope{})
	}
	for _, members := range found.groups {
		guard.Share(d, members, func(c *candidate, grant *guard.Grant) bool {
			var e mqtt.Envelope
			c.Subscription.Address(&e, m.Message)
			return c.Subscription.session.offer(d, &c.Request, grant, e)
		})
	}
}

// open returns nil if the message is withheld from everyone.
func (h *Hook) open(m stored.Message) *guard.Decider {
	d := new(guard.Decider)
	if err := d.OpenStored(h.engine.Guard, &guard.Topic{Name: m.Topic}, m, time.Now()); err != nil {
		h.engine.Guard.LogWithheld(m.Topic, err)
		return nil
	}
	return d
}

// offerBest gives the session one copy, however many of its subscriptions match.
func (s *session) offerBest(d *guard.Decider, candidates []candidate, e mqtt.Envelope) {
	chosen, grant := guard.Choose(d, candidates)
	if grant == nil {
		return
	}
	for i := range candidates {
		if c := &candidates[i]; c.Covers(grant) {
			c.Subscription.Address(&e, d.Message())
		}
	}
	s.offer(d, &chosen.Request, grant, e)
}

// readersOf leaves out those whom the server's own ACL refuses. No lock is held
// while that is asked, as other hooks may call back into the server.
func (h *Hook) readersOf(m *mqtt.Message, senderID string) readers {
	found := readers{map[*connection][]candidate{}, map[groupKey][]member{}}
	for c, subs := range h.matching(m.Topic) {
		away := c.cl.Closed()
		if away && m.QoS == 0 || !h.allHooks.OnACLCheck(c.cl, m.Topic, false) {
			continue
		}
		for _, sub := range subs {
			switch key := (groupKey{sub.group, sub.filter}); {
			case sub.NoLocal && c.cl.ID == senderID: // [MQTT-3.8.3-3]
			case sub.group == "":
				found.single[c] = append(found.single[c], c.candidate(sub))
			case !away || sub.QoS > 0:
				found.groups[key] = append(found.groups[key], member{Candidate: c.candidate(sub), Turn: &sub.turn, Away: away})
			}
		}
	}
	return found
}

func (h *Hook) matching(name string) map[*connection][]*subscription {
	found := map[*connection][]*subscription{}
	h.mu.RLock()
	defer h.mu.RUnlock()
	h.subscriptions.Matching(name, func(all map[*subscription]bool) {
		for sub := range all {
			found[sub.session.conn] = append(found[sub.session.conn], sub)
		}
	})
	return found
}

func (c *connection) candidate(sub *subscription) candidate {
	return candidate{Subscription: sub, Request: guard.Request{Client: c.who, Purpose: sub.Purpose, Filter: sub.filter}}
}

var topicSeed = maphash.MakeSeed()

// topicLock returns the lock that puts a topic's messages in one order for everyone.
func (h *Hook) topicLock(name string) *sync.Mutex {
	return &h.topicLocks[maphash.String(topicSeed, name)%uint64(len(h.topicLocks))]
}
