package delivery

import (
	"errors"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// bytesPerFilter times the limit on subscriptions is the limit on their filters' total length.
const bytesPerFilter = 256

func parseSubscription(s *session, asked mqtt.Subscription) (sub *subscription, err error) {
	sub = &subscription{Subscription: asked, session: s}
	sub.filter, sub.group, err = sub.CutPrefixes()
	return sub, err
}

// Subscribe handles a SUBSCRIBE, with its SUBACK and the retained messages. Any
// valid filter is accepted: policies decide on each message instead.
func (c *Conn) Subscribe(id uint16, list []mqtt.Subscription) error {
	codes := make([]mqtt.Code, len(list))
	var replay []*subscription
	for i, asked := range list {
		sub, code, err := c.check(asked)
		if code == mqtt.ProtocolError {
			return mqtt.Errorf(code, "%v", err)
		}
		if err == nil {
			var isNew bool
			if isNew, err = c.session.subscribeWithinLimits(sub); err != nil {
				code = mqtt.QuotaExceeded
			} else if sub.wantsRetained(isNew) {
				replay = append(replay, sub)
			}
		}
		if codes[i] = code; err != nil {
			c.hub.log.Warn(c.client.Name, "subscription refused",
				"requester", c.client.Name, "client_id", c.client.ClientID, "filter", asked.Filter, "reason", err)
		}
	}
	c.confirm(mqtt.TypeSuback, id, codes)
	for _, sub := range replay {
		if c.Interrupted() == nil {
			c.replayAll(sub)
		}
	}
	return nil
}

func (c *Conn) replayAll(sub *subscription) {
	for _, retained := range c.hub.retained.within(sub.filter) {
		if c.Interrupted() != nil {
			return
		}
		c.openBatch().replay(retained, sub)
	}
}

// check returns the subscription and its granted QoS, or why it is refused.
func (c *Conn) check(asked mqtt.Subscription) (*subscription, mqtt.Code, error) {
	if asked.Purpose == "" {
		asked.Purpose = c.purpose
	}
	sub, err := parseSubscription(c.session, asked)
	if err == nil {
		err = c.hub.checkTopic(sub.filter, topic.CheckFilter)
	}
	switch {
	case err != nil:
		return nil, mqtt.TopicFilterInvalid, err
	case sub.NoLocal && sub.group != "": // [MQTT-3.8.3-4]
		return nil, mqtt.ProtocolError, errors.New("a shared subscription cannot have No Local")
	case !c.hub.guard.AllowsPurpose(c.client, sub.Purpose):
		return nil, mqtt.NotAuthorized, errors.New("the stated purpose is not listed for this requester")
	}
	if c.bridge {
		sub.NoLocal, sub.RetainAsPublished = true, true
	}
	return sub, mqtt.Code(sub.QoS), nil
}

func (s *subscription) wantsRetained(isNew bool) bool {
	return s.group == "" && (s.RetainHandling == mqtt.RetainedAlways || s.RetainHandling == mqtt.RetainedIfNew && isNew)
}

// Unsubscribe handles an UNSUBSCRIBE.
func (c *Conn) Unsubscribe(id uint16, list []mqtt.Subscription) {
	codes := make([]mqtt.Code, len(list))
	s := c.session
	for i, asked := range list {
		s.mu.Lock()
		if !s.unsubscribe(asked.Filter) {
			codes[i] = mqtt.NoSubscriptionExisted
		}
		s.mu.Unlock()
	}
	c.confirm(mqtt.TypeUnsuback, id, codes)
}

func (c *Conn) confirm(t mqtt.Type, id uint16, codes []mqtt.Code) {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	c.reply(mqtt.EncodeSuback(c.version, t, id, codes), !c.session.subscribed.Saved())
}

func (s *session) subscribeWithinLimits(sub *subscription) (isNew bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := s.hub.limits.MaxSubscriptions
	old := s.subscriptions[sub.Filter]
	if old == nil && (len(s.subscriptions) >= limit || s.filterBytes+len(sub.Filter) > limit*bytesPerFilter) {
		return false, errors.New("the client has too many subscriptions (limits.max_subscriptions)")
	}
	if old == nil && s.variants[sub.filter] >= mqtt.MaxVariants {
		return false, errors.New("the client has this filter under too many groups and purposes")
	}
	if old == nil || old.Subscription != sub.Subscription {
		s.subscribe(sub)
		s.saveSubscription(sub)
	}
	return old == nil, nil
}

// subscribe adds or replaces a subscription in memory. The session is locked.
func (s *session) subscribe(sub *subscription) {
	if s.subscriptions == nil {
		s.subscriptions, s.variants = map[string]*subscription{}, map[string]int{}
	}
	old := s.subscriptions[sub.Filter]
	if old == nil {
		s.filterBytes += len(sub.Filter)
		s.variants[sub.filter]++
	}
	s.subscriptions[sub.Filter] = sub
	s.hub.subscriptions.replace(old, sub)
}

// unsubscribe reports whether there was such a subscription. The session is locked.
func (s *session) unsubscribe(filter string) bool {
	sub := s.subscriptions[filter]
	if sub == nil {
		return false
	}
	delete(s.subscriptions, filter)
	s.filterBytes -= len(filter)
	if s.variants[sub.filter]--; s.variants[sub.filter] == 0 {
		delete(s.variants, sub.filter)
	}
	s.hub.subscriptions.replace(sub, nil)
	if s.durable() {
		s.hub.journal.Delete(s.subscriptionKey(filter))
		s.subscribed = s.hub.journal.Tail()
	}
	return true
}
