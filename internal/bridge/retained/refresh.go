package retained

import (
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

func (f *refresh) noteChange(topic string) {
	f.due = true
	if len(f.changed) < maxNoted {
		f.changed[topic] = time.Now()
	}
}

// mayBeOutdated reports whether a replay on topic is to be left to the next refresh.
func (f *refresh) mayBeOutdated(topic string) bool {
	at, ok := f.changed[topic]
	recent := ok && time.Since(at) < ReplayGrace
	f.due = f.due || recent
	return recent
}

// acceptUnflagged takes a live message that may or may not have been retained.
func (r *Reconciler) acceptUnflagged(m *mqtt.Message) store.Ticket {
	r.refresh.due = true
	if _, retained := r.mirror.get(m.Topic); retained && len(m.Payload) == 0 {
		// If this was no clearing after all, the refresh brings the message back.
		r.refresh.noteChange(m.Topic)
		return r.adopt(m, r.local.Publish)
	}
	key := topicDigest(m.Topic)
	if _, noted := r.mirror.unflagged[key]; noted || len(r.mirror.unflagged) < maxNoted {
		r.mirror.unflagged[key] = DigestOf(m.Payload)
	}
	return r.local.Publish(m)
}

// BeginRefresh reports whether it is time to subscribe again.
func (r *Reconciler) BeginRefresh() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	f := &r.refresh
	if !f.due || time.Since(f.last) < max(shortestRefresh, time.Duration(r.mirror.len())*refreshPerTopic) {
		return false
	}
	f.due, f.begun, f.last = false, true, time.Now()
	maps.DeleteFunc(f.changed, func(_ string, at time.Time) bool { return time.Since(at) >= ReplayGrace })
	if len(r.mirror.unflagged) >= maxNoted {
		clear(r.mirror.unflagged)
	}
	return true
}
