package delivery

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const linkClientID = "upstream"

// LinkOptions say what goes to the upstream broker, and who it is.
type LinkOptions struct {
	As      string // a requester; "" trusts the upstream in both directions
	Filters []LinkFilter
}

// LinkFilter selects outgoing messages, and caps their QoS.
type LinkFilter struct {
	Filter string
	QoS    byte
}

// Outgoing is a message for the upstream. Its Seq survives a restart.
type Outgoing struct {
	Seq uint64
	mqtt.Message
	Dup bool // an earlier connection or process may have sent it
}

// Link is the upstream's persistent session: its outbox is the outgoing backlog,
// which never gets the upstream's own messages. It is safe for concurrent use.
type Link struct {
	session *session
	ready   chan struct{}
	review  guard.Review // guarded by the session's lock

	savedBelow atomic.Uint64

	mu        sync.Mutex
	publisher publisher
}

// Link resumes or starts the upstream's session. A filter that it did not have
// before queues the retained messages that it matches. Call it once, before Resume.
func (h *Hub) Link(o LinkOptions) (*Link, error) {
	l := &Link{ready: make(chan struct{}, 1)}
	client := &guard.Client{Trusted: o.As == ""}
	client.Name, client.ClientID = o.As, linkClientID
	h.mu.Lock()
	if l.session = h.sessions[sessionKey{}]; l.session == nil {
		l.session = h.newSession(sessionKey{}, fair.Nobody, h.lastNumber+1)
		l.session.retainedQueued = map[string]int{}
	}
	h.mu.Unlock()
	l.publisher = publisher{hub: h, session: l.session, client: client}

	wanted := map[string]*subscription{}
	for _, f := range o.Filters {
		if err := topic.CheckFilter(f.Filter); err != nil {
			return nil, fmt.Errorf("upstream filter %q: %w", f.Filter, err)
		}
		if twin := wanted[f.Filter]; twin == nil || twin.QoS < f.QoS {
			asked := mqtt.Subscription{Filter: f.Filter, QoS: f.QoS, NoLocal: true, RetainAsPublished: true}
			wanted[f.Filter] = &subscription{Subscription: asked, session: l.session, filter: f.Filter}
		}
	}
	h.journal.Atomically(func() { l.catchUp(l.adopt(client, wanted), slices.Collect(maps.Values(wanted))) })
	return l, nil
}

// adopt gives the session its client and filters, and returns the filters that it had.
func (l *Link) adopt(client *guard.Client, wanted map[string]*subscription) (former []string) {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link, s.expiry = l, mqtt.Forever
	s.client.Store(client)
	s.listening.Store(true)
	s.save()
	former, s.formerFilters = s.formerFilters, nil
	for _, filter := range former {
		s.hub.journal.Delete(s.subscriptionKey(filter))
	}
	for _, sub := range wanted {
		s.subscribe(sub)
		s.saveSubscription(sub)
	}
	return former
}

func (l *Link) catchUp(former []string, subs []*subscription) {
	matching := map[*retainedMessage][]*subscription{}
	for _, sub := range subs {
		if slices.Contains(former, sub.filter) {
			continue
		}
		for _, r := range l.session.hub.retained.within(sub.filter) {
			if !slices.ContainsFunc(former, func(filter string) bool { return topic.Match(filter, r.topic) }) {
				matching[r] = append(matching[r], sub)
			}
		}
	}
	for r, subs := range matching {
		l.publisher.replay(r, subs...)
	}
}

func (l *Link) signal() {
	select {
	case l.ready <- struct{}{}:
	default:
	}
}

// Next blocks until a message is queued for the upstream. Many may be outstanding.
func (l *Link) Next(ctx context.Context) (Outgoing, error) {
	for ctx.Err() == nil {
		out, found, more := l.take()
		switch {
		case found && out.QoS == 2: // its Seq must not be given out again after a crash
			return out, l.awaitSaved(ctx, out.Seq)
		case found:
			return out, nil
		case !more:
			select {
			case <-l.ready:
			case <-ctx.Done():
			}
		}
	}
	return Outgoing{}, ctx.Err()
}

// awaitSaved returns once the message at seq is on disk. One wait covers all
// that is queued by then.
func (l *Link) awaitSaved(ctx context.Context, seq uint64) error {
	if seq < l.savedBelow.Load() {
		return nil
	}
	l.session.mu.Lock()
	next := l.session.nextSeq
	l.session.mu.Unlock()
	if err := l.session.hub.journal.Tail().Wait(ctx); err != nil {
		return err
	}
	l.savedBelow.Store(next)
	return nil
}

func (l *Link) take() (out Outgoing, found, more bool) {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting.len() == 0 || !s.admits((*s.waiting.at(0)).seq, packetIDs) {
		return out, false, false
	}
	it := s.waiting.pop()
	if !it.clearsErased {
		if !s.mayStillSend(it, &l.review, time.Now()) {
			s.discard(it)
			return out, false, true
		}
		l.review.Record()
	}
	s.addInFlight(it.seq, it.QoS, it)
	out = Outgoing{Seq: it.seq, Message: *it.Allowed, Dup: it.Dup}
	out.QoS, out.Retain = it.QoS, it.Retain
	return out, true, true
}

// Done takes a message off the backlog. The order does not matter.
func (l *Link) Done(seq uint64) {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.flightAt(seq); f != nil {
		s.finish(f)
		l.signal()
	}
}

// Rewind makes Next start again at the first message that is not Done.
func (l *Link) Rewind() {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.session.rewind()
	l.signal()
}

// Backlog counts the messages that are not Done.
func (l *Link) Backlog() int {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	return l.session.items
}

// IsQueued reports whether the backlog sets or clears the topic's retained message.
func (l *Link) IsQueued(name string) bool {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	return l.session.retainedQueued[name] > 0
}

// Publish takes in a message from the upstream. The ticket says when it is safe
// here. A message that is denied or has an unusable topic is dropped, which is safe.
func (l *Link) Publish(m *mqtt.Message) store.Ticket {
	if m.QoS == 0 {
		return l.publish(*m, unacknowledged)
	}
	return l.publish(*m, refusable)
}

// Keep is Publish for a message that is not news: it only becomes the retained one.
func (l *Link) Keep(m *mqtt.Message) store.Ticket {
	kept := *m
	kept.Retain = true
	return l.publish(kept, retainOnly)
}

func (l *Link) publish(m mqtt.Message, promised promise) store.Ticket {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := &l.publisher
	defer p.flush()
	defer func() { p.hub.log.Panic(recover()) }()
	if p.hub.CheckTopic(m.Topic) != nil || m.Properties.CheckText() != nil {
		p.hub.dropped(BadTopic, p.client)
		return store.Ticket{}
	}
	m.Time, p.touchedDisk = time.Now(), false
	switch {
	case p.publish(&m, m.Properties.Purpose(), promised) == mqtt.ServerUnavailable:
		return store.Refused(errors.New("the data folder cannot be written"))
	case p.touchedDisk:
		return p.hub.journal.Tail()
	default:
		return store.Ticket{}
	}
}

// Retained returns the retained messages that filter matches, for comparing with the
// upstream's. They must not be changed or sent: only Next gives what may go out.
// Withheld ones are among them, or the upstream's copy would come back as news.
func (l *Link) Retained(filter string) []*mqtt.Message {
	var messages []*mqtt.Message
	for _, r := range l.session.hub.retained.within(filter) {
		messages = append(messages, r.message())
	}
	return messages
}
