package hooks

import (
	"errors"
	"slices"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// subscription is the hook's own record. mochi's index will not do: it knows no
// purposes, and merges a client's overlapping subscriptions into one.
type subscription struct {
	mqtt.Subscription // as the client wrote it, with Purpose from wherever it was stated

	session *session
	filter  string // without prefixes
	group   string // of a shared subscription
	turn    guard.Turn
}

type grantedSubscription struct {
	*subscription
	isNew bool
}

func (s *session) parse(asked packets.Subscription, purpose string) (sub *subscription, err error) {
	sub = &subscription{session: s, Subscription: mqtt.Subscription{
		Filter: asked.Filter, QoS: asked.Qos, NoLocal: asked.NoLocal, RetainAsPublished: asked.RetainAsPublished,
		Identifier: asked.Identifier, Purpose: purpose,
	}}
	sub.filter, sub.group, err = sub.CutPrefixes()
	return sub, err
}

// OnSubscribe turns off mochi's replay of retained messages, and refuses what the
// broker would. mochi has no way to refuse here, but does refuse an empty filter;
// the real reason travels to OnSubscribed as that filter's identifier.
func (h *Hook) OnSubscribe(cl *mochi.Client, pk packets.Packet) packets.Packet {
	if cl.Net.Inline {
		return pk
	}
	pk.Filters = slices.Clone(pk.Filters) // OnPacketProcessed needs them as they came
	for i := range pk.Filters {
		pk.Filters[i].RetainHandling = byte(mqtt.RetainedNever)
	}
	c := h.connectionOf(cl)
	if c == nil {
		return pk
	}
	h.mu.RLock()
	defer h.mu.RUnlock()
	held := countSubscriptions(c.session)
	for i, asked := range pk.Filters {
		if code, err := h.check(c, asked, statedPurpose(&pk.Properties, c.purpose), held); err != nil {
			h.log.Warn(c.who.Name, "subscription refused", "requester", c.who.Name, "client_id", cl.ID, "filter", asked.Filter, "reason", err)
			pk.Filters[i] = packets.Subscription{Identifier: int(code)}
		}
	}
	return pk
}

// subscriptionCount is what a session holds, and will hold after the SUBSCRIBE at hand.
type subscriptionCount struct {
	all      int
	variants map[string]int // by the filter without prefixes
}

func countSubscriptions(s *session) *subscriptionCount {
	held := &subscriptionCount{all: len(s.subscriptions), variants: map[string]int{}}
	for _, sub := range s.subscriptions {
		held.variants[sub.filter]++
	}
	return held
}

// check says why a subscription is refused, or adds it to held.
func (h *Hook) check(c *connection, asked packets.Subscription, purpose string, held *subscriptionCount) (mqtt.Code, error) {
	sub, err := c.session.parse(asked, purpose)
	switch {
	case err != nil:
		return mqtt.TopicFilterInvalid, err
	case topic.Levels(sub.filter) > h.limits.MaxTopicLevels:
		return mqtt.TopicFilterInvalid, errors.New("the filter has more levels than limits.max_topic_levels")
	case sub.NoLocal && sub.group != "": // [MQTT-3.8.3-4]
		return mqtt.TopicFilterInvalid, errors.New("a shared subscription cannot have No Local")
	case !h.engine.Guard.AllowsPurpose(c.who, sub.Purpose):
		return mqtt.NotAuthorized, errors.New("the stated purpose is not listed for this requester")
	case c.session.subscriptions[sub.Filter] != nil:
		return mqtt.Success, nil
	case held.all >= h.limits.MaxSubscriptions:
		return mqtt.QuotaExceeded, errors.New("the client has too many subscriptions (limits.max_subscriptions)")
	case held.variants[sub.filter] >= mqtt.MaxVariants:
		return mqtt.QuotaExceeded, errors.New("the client has this filter under too many groups and purposes")
	}
	held.all++
	held.variants[sub.filter]++
	return mqtt.Success, nil
}

// OnSubscribed notes the subscriptions that the server has granted. codes become the SUBACK.
func (h *Hook) OnSubscribed(cl *mochi.Client, pk packets.Packet, codes []byte) {
	c := h.connectionOf(cl)
	if c == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, asked := range pk.Filters {
		if asked.Filter == "" && asked.Identifier != 0 && cl.Properties.ProtocolVersion == 5 {
			codes[i] = byte(asked.Identifier) //nolint:gosec // a code, from OnSubscribe
		}
		if asked.Qos = codes[i]; mqtt.Code(codes[i]).Failed() || s.ended {
			continue
		}
		if sub, err := s.parse(asked, statedPurpose(&pk.Properties, c.purpose)); err == nil {
			c.granted = append(c.granted, grantedSubscription{sub, !h.unsubscribe(s, sub.Filter)})
			h.subscribe(sub)
		}
	}
}

// OnPacketProcessed sends retained messages, once a SUBSCRIBE has its SUBACK.
func (h *Hook) OnPacketProcessed(cl *mochi.Client, pk packets.Packet, _ error) {
	if pk.FixedHeader.Type != packets.Subscribe {
		return
	}
	c := h.connectionOf(cl)
	if c == nil {
		return
	}
	c.session.mu.Lock()
	granted := c.granted
	c.granted = nil
	c.session.mu.Unlock()

	wishes := map[string]mqtt.RetainHandling{}
	for _, asked := range pk.Filters {
		wishes[asked.Filter] = mqtt.RetainHandling(asked.RetainHandling)
	}
	for _, sub := range granted {
		if wish := wishes[sub.Filter]; sub.group == "" && (wish == mqtt.RetainedAlways || wish == mqtt.RetainedIfNew && sub.isNew) {
			h.replay(c, sub.subscription)
		}
	}
}

// OnUnsubscribed forgets the subscriptions that the server has ended.
func (h *Hook) OnUnsubscribed(cl *mochi.Client, pk packets.Packet) {
	c := h.connectionOf(cl)
	if c == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, asked := range pk.Filters {
		if _, kept := cl.State.Subscriptions.Get(asked.Filter); !kept {
			h.unsubscribe(c.session, asked.Filter)
		}
	}
}

// subscribe adds a subscription that its session does not have. The hook is locked.
func (h *Hook) subscribe(sub *subscription) {
	sub.session.subscriptions[sub.Filter] = sub
	all, ok := h.subscriptions.Get(sub.filter)
	if !ok {
		all = map[*subscription]bool{}
		h.subscriptions.Set(sub.filter, all)
	}
	all[sub] = true
	if sub.Purpose != "" {
		h.journal.Put(purposeKey(sub.session, sub.Filter), []byte(sub.Purpose))
	}
}

// unsubscribe reports whether there was such a subscription. The hook is locked.
func (h *Hook) unsubscribe(s *session, filter string) bool {
	sub := s.subscriptions[filter]
	if sub == nil {
		return false
	}
	delete(s.subscriptions, filter)
	all, _ := h.subscriptions.Get(sub.filter)
	if delete(all, sub); len(all) == 0 {
		h.subscriptions.Delete(sub.filter)
	}
	if sub.Purpose != "" {
		h.journal.Delete(purposeKey(s, filter))
	}
	return true
}
