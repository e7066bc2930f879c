package bridge

import (
	"bytes"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	// replayGrace is how long a broker may take for a retained message after it has
	// answered later requests. Clusters fetch them in the background.
	replayGrace = time.Second
	// busyGrace takes its place while the upstream has a queue that the message may wait in.
	busyGrace = time.Minute
	// maxNoted bounds each list of topics that wait for something. Topics that the
	// upstream chooses are noted by digest, as each may take 64 KiB.
	maxNoted = 100000
	maxSeen  = maxMirrorBytes / entryOverhead
)

// retainedSync keeps both sides' retained messages alike. Its rules:
//
//   - A replay that equals the mirror is nothing new.
//   - While we owe the upstream a retained write, ours is the one that stays.
//   - A message that the upstream had, and no longer has, was cleared. Brokers cut
//     long replays short, so only a probe for that one topic shows it absent.
type retainedSync struct {
	// awaited are the mirrored topics whose replay has yet to come.
	awaited map[string]*awaited
	// replaying are the filters whose replay is under way. The first retained message
	// of each of their topics belongs to it, and puts the topic in seen.
	replaying routes
	seen      map[digest]struct{}
	// unconfirmed are topics that we have written, and not seen in the upstream.
	unconfirmed []string
	wrote       chan struct{}

	refresh refresh
}

type awaited struct {
	digest digest    // in the mirror when we asked
	asked  time.Time // zero until the request is answered
	probed bool
	// overwritten says that we have written the topic since, so its absence is old news.
	overwritten bool
}

func newRetainedSync() retainedSync {
	return retainedSync{
		awaited: map[string]*awaited{},
		wrote:   make(chan struct{}, 1),
		refresh: refresh{changed: map[string]time.Time{}},
	}
}

func (r *retainedSync) expectReplay(filters routes) {
	r.replaying, r.seen = filters, map[digest]struct{}{}
}

// beginReplay prepares for subscribing to filters.
func (c *connection) beginReplay(filters routes) {
	c.inbound.Lock()
	defer c.inbound.Unlock()
	c.retained.expectReplay(filters)
	for topic, d := range c.mirror.within(filters.cover) {
		c.retained.awaited[topic] = &awaited{digest: d}
	}
}

func (c *connection) endReplay() {
	c.inbound.Lock()
	defer c.inbound.Unlock()
	c.retained.replaying, c.retained.seen = nil, nil
	now, granted := time.Now(), c.granted.Load()
	for topic, a := range c.retained.awaited {
		if !granted.cover(topic) {
			delete(c.retained.awaited, topic)
		} else if a.asked.IsZero() {
			a.asked = now
		}
	}
}

// claim reports whether a retained message on topic counts as a replay.
func (r *retainedSync) claim(topic string) (a *awaited, replay bool) {
	a, replay = r.awaited[topic]
	delete(r.awaited, topic)
	if !r.replaying.cover(topic) {
		return a, replay
	}
	key := topicDigest(topic)
	_, again := r.seen[key]
	if len(r.seen) < maxSeen {
		r.seen[key] = struct{}{}
	}
	return a, replay || !again
}

func (c *connection) acceptRetained(m *mqtt.Message) store.Ticket {
	if len(m.Payload) == 0 { // never a replay
		c.retained.claim(m.Topic)
		return c.adopt(m, c.publish)
	}
	d := digestOf(m.Payload)
	entry, known := c.mirror.get(m.Topic)
	a, replay := c.retained.claim(m.Topic)
	switch {
	case !replay && !c.plain():
		return c.adopt(m, c.publish)
	case c.retained.refresh.mayPredate(m.Topic), c.link.Owes(m.Topic):
	case known && (entry.digest == d || a != nil && a.digest == d):
		entry.confirmed = true
		c.mirror.set(m.Topic, entry, store.Ticket{})
	case c.holds(m):
		c.mirror.set(m.Topic, mirrored{digest: d, confirmed: true}, store.Ticket{})
	case c.plain() && (c.unflagged[topicDigest(m.Topic)] == d || !replay && c.retained.refresh.begun):
		return c.adopt(m, c.link.Keep) // delivered already, when it was live
	default:
		return c.adopt(m, c.publish)
	}
	return store.Ticket{}
}

// adopt makes the upstream's retained message, or its clearing, ours.
func (c *connection) adopt(m *mqtt.Message, write func(*mqtt.Message) store.Ticket) store.Ticket {
	if m.Retain = !c.link.Owes(m.Topic); !m.Retain {
		return write(m)
	}
	safe := write(m)
	if len(m.Payload) == 0 {
		c.mirror.delete(m.Topic, safe)
	} else {
		c.mirror.set(m.Topic, mirrored{digest: digestOf(m.Payload), confirmed: true}, safe)
	}
	return safe
}

func (c *connection) holds(m *mqtt.Message) bool {
	held := c.link.Retained(m.Topic)
	return len(held) == 1 && bytes.Equal(held[0].Payload, m.Payload)
}

// wroteRetained notes a retained message that the upstream has acknowledged.
func (c *connection) wroteRetained(m *mqtt.Message) {
	if !c.routes.cover(m.Topic) {
		return
	}
	c.inbound.Lock()
	defer c.inbound.Unlock()
	r := &c.retained
	if a := r.awaited[m.Topic]; a != nil {
		a.overwritten = true
	}
	if c.plain() {
		r.refresh.noteChange(m.Topic)
		delete(c.unflagged, topicDigest(m.Topic))
	}
	if len(m.Payload) == 0 {
		c.mirror.delete(m.Topic, store.Ticket{})
		return
	}
	entry, _ := c.mirror.get(m.Topic)
	entry.digest = digestOf(m.Payload)
	if !entry.confirmed && !entry.asked && !c.plain() && len(r.unconfirmed) < maxNoted {
		entry.asked, r.unconfirmed = true, append(r.unconfirmed, m.Topic)
		select {
		case r.wrote <- struct{}{}:
		default:
		}
	}
	c.mirror.set(m.Topic, entry, store.Ticket{})
}

// awaitsSince reports whether a replay that was asked for by then has yet to come.
func (c *connection) awaitsSince(then time.Time) bool {
	c.inbound.Lock()
	defer c.inbound.Unlock()
	for _, a := range c.retained.awaited {
		if !a.asked.After(then) {
			return true
		}
	}
	return false
}

// overdue gives up on the replays that were asked for by then, and returns the topics to probe.
func (c *connection) overdue(then time.Time) (topics []string) {
	c.inbound.Lock()
	defer c.inbound.Unlock()
	for topic, a := range c.retained.awaited {
		if a.asked.After(then) {
			continue
		}
		delete(c.retained.awaited, topic)
		entry, known := c.mirror.get(topic)
		switch {
		case !known || a.overwritten || c.link.Owes(topic):
		case !entry.confirmed:
			if len(c.link.Retained(topic)) == 0 {
				c.mirror.delete(topic, store.Ticket{})
			}
		case a.probed:
			c.clear(topic, entry)
		default:
			topics = append(topics, topic)
		}
	}
	return topics
}

// clear removes our copy of a retained message that the upstream no longer has.
// A message of our own that never crossed stays. Under constraints the two cannot
// be compared, and the upstream's right to write the topic decides.
func (c *connection) clear(topic string, entry mirrored) {
	var safe store.Ticket
	if held := c.link.Retained(topic); len(held) == 1 && (!c.trusted || digestOf(held[0].Payload) == entry.digest) {
		qos, _ := c.routes.qos(topic)
		safe = c.publish(&mqtt.Message{Topic: topic, QoS: min(qos, 1), Retain: true, Time: time.Now()})
	}
	c.mirror.delete(topic, safe)
}
