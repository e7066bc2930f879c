package retained

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	// ReplayGrace is how long a broker may take for a retained message after it has
	// answered later requests. Clusters fetch them in the background.
	ReplayGrace = time.Second
	// BusyGrace takes its place while the upstream has a queue that the message may wait in.
	BusyGrace = time.Minute

	maxSeen = maxMirrorBytes / entryOverhead
)

// replay is a replay that is under way. The first retained message of each topic
// that it covers belongs to it; later ones are live.
type replay struct {
	covers func(topic string) bool // nil if none is under way
	seen   map[Digest]struct{}
}

// awaited is a retained message that we have asked the upstream for.
type awaited struct {
	digest Digest    // in the mirror when we asked
	asked  time.Time // zero until the request is answered
	probed bool
	// overwritten says that we have written the topic since, so its absence means nothing.
	overwritten bool
}

// ResumeReplay prepares for the rest of a replay that the last connection did not finish.
func (r *Reconciler) ResumeReplay(covers func(topic string) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replay = replay{covers: covers, seen: map[Digest]struct{}{}}
}

// BeginReplay prepares for subscribing to the topics that covers matches.
func (r *Reconciler) BeginReplay(covers func(topic string) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replay = replay{covers: covers, seen: map[Digest]struct{}{}}
	for topic, d := range r.mirror.within(covers) {
		r.awaited[topic] = &awaited{digest: d}
	}
}

// EndReplay starts the clock for what the granted subscriptions have not brought.
func (r *Reconciler) EndReplay(granted func(topic string) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replay = replay{}
	now := time.Now()
	for topic, a := range r.awaited {
		if !granted(topic) {
			delete(r.awaited, topic)
		} else if a.asked.IsZero() {
			a.asked = now
		}
	}
}

// noteArrival reports whether a retained message on topic was replayed, and not sent live.
func (r *Reconciler) noteArrival(topic string) (a *awaited, replayed bool) {
	a, replayed = r.awaited[topic]
	delete(r.awaited, topic)
	if r.replay.covers == nil || !r.replay.covers(topic) {
		return a, replayed
	}
	key := topicDigest(topic)
	_, again := r.replay.seen[key]
	if len(r.replay.seen) < maxSeen {
		r.replay.seen[key] = struct{}{}
	}
	return a, replayed || !again
}

// BeginProbe prepares for subscribing to one topic.
func (r *Reconciler) BeginProbe(topic string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	entry, _ := r.mirror.get(topic)
	r.awaited[topic] = &awaited{digest: entry.digest, probed: true}
}

// EndProbe takes the upstream's answer to that subscription.
func (r *Reconciler) EndProbe(topic string, granted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !granted {
		delete(r.awaited, topic)
	} else if a := r.awaited[topic]; a != nil {
		a.asked = time.Now()
	}
}

// AwaitsSince reports whether a message that was asked for by then has yet to come.
func (r *Reconciler) AwaitsSince(then time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, a := range r.awaited {
		if !a.asked.After(then) {
			return true
		}
	}
	return false
}

// GiveUp stops waiting for the messages that were asked for by then. It clears
// those that a probe did not bring, and returns the others' topics, to be probed.
func (r *Reconciler) GiveUp(then time.Time) (topics []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for topic, a := range r.awaited {
		if a.asked.After(then) {
			continue
		}
		delete(r.awaited, topic)
		entry, known := r.mirror.get(topic)
		switch {
		case !known || a.overwritten || r.local.IsQueued(topic):
		case !entry.confirmed:
			if len(r.local.Retained(topic)) == 0 {
				r.mirror.delete(topic, store.Ticket{})
			}
		case a.probed:
			r.clear(topic, entry)
		default:
			topics = append(topics, topic)
		}
	}
	return topics
}

// clear removes our copy of a retained message that the upstream no longer has.
// A message of our own that never crossed stays. Under constraints the two cannot
// be compared, and the upstream's right to write the topic decides.
func (r *Reconciler) clear(topic string, entry mirrored) {
	var safe store.Ticket
	if held := r.local.Retained(topic); len(held) == 1 && (!r.trusted || DigestOf(held[0].Payload) == entry.digest) {
		qos, _ := r.incoming(topic)
		safe = r.local.Publish(&mqtt.Message{Topic: topic, QoS: min(qos, 1), Retain: true, Time: time.Now()})
	}
	r.mirror.delete(topic, safe)
}
