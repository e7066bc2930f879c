package bridge

import (
	"context"
	"maps"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	shortestRefresh = 2 * time.Second
	// refreshPerTopic keeps the replays to a hundred messages a second on average.
	refreshPerTopic = 10 * time.Millisecond
)

// refresh makes up for plain 3.1.1, where a live message never has the retain
// flag. After traffic we subscribe again, and the replay shows what was retained.
type refresh struct {
	due, begun bool
	last       time.Time
	// changed has the topics that we wrote or saw cleared a moment ago. A cluster
	// may still replay what they held before.
	changed map[string]time.Time
}

func (r *refresh) noteChange(topic string) {
	r.due = true
	if len(r.changed) < maxNoted {
		r.changed[topic] = time.Now()
	}
}

// mayPredate reports whether a replay on topic is to be left to the next refresh.
func (r *refresh) mayPredate(topic string) bool {
	at, ok := r.changed[topic]
	recent := ok && time.Since(at) < replayGrace
	r.due = r.due || recent
	return recent
}

// acceptUnflagged takes a live message that may or may not have been retained.
func (c *connection) acceptUnflagged(m *mqtt.Message) store.Ticket {
	c.retained.refresh.due = true
	if _, retained := c.mirror.get(m.Topic); retained && len(m.Payload) == 0 {
		// If this was no clearing after all, the refresh brings the message back.
		c.retained.refresh.noteChange(m.Topic)
		return c.adopt(m, c.publish)
	}
	key := topicDigest(m.Topic)
	if _, noted := c.unflagged[key]; noted || len(c.unflagged) < maxNoted {
		c.unflagged[key] = digestOf(m.Payload)
	}
	return c.publish(m)
}

func (c *connection) refreshRetained(ctx context.Context) error {
	if !c.beginRefresh() {
		return nil
	}
	for _, f := range *c.granted.Load() {
		if _, err := c.subscribe(ctx, routes{f}); err != nil {
			return err
		}
	}
	return nil
}

func (c *connection) beginRefresh() bool {
	c.inbound.Lock()
	defer c.inbound.Unlock()
	r := &c.retained.refresh
	if !r.due || time.Since(r.last) < max(shortestRefresh, time.Duration(c.mirror.len())*refreshPerTopic) {
		return false
	}
	r.due, r.begun, r.last = false, true, time.Now()
	maps.DeleteFunc(r.changed, func(_ string, at time.Time) bool { return time.Since(at) >= replayGrace })
	if len(c.unflagged) >= maxNoted {
		clear(c.unflagged)
	}
	return true
}
