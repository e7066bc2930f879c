package nodesync

import (
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

// A record that the upstream does not take is tried again at doubling intervals.
const firstRetry, longestRetry = time.Second, 5 * time.Minute

// outbox knows which records the upstream holds, and which to publish. An
// acknowledgement proves nothing under 3.1.1, so only a message from the upstream counts.
type outbox struct {
	byTopic map[string]*entry
	// differing are those of which the upstream has another copy, or none.
	differing map[string]*entry
	unsent    atomic.Int64 // how many those were at the last call of due
}

type entry struct {
	records.Changed
	topic       string
	fingerprint uint64 // of our copy
	upstream    uint64 // of the last one from the upstream; 0 for none
	fetched     bool   // that one came since the last fetch began
	// justSeen says that it came since the last call of due, and may hold versions that ours lacks.
	justSeen bool

	retry     time.Duration
	notBefore time.Time
}

func newOutbox() *outbox {
	return &outbox{byTopic: map[string]*entry{}, differing: map[string]*entry{}}
}

func (o *outbox) entry(topic string) *entry {
	if o.byTopic[topic] == nil {
		o.byTopic[topic] = &entry{topic: topic}
	}
	return o.byTopic[topic]
}

func (o *outbox) compare(e *entry) {
	if e.fingerprint != 0 && e.fingerprint != e.upstream {
		o.differing[e.topic] = e
	} else {
		delete(o.differing, e.topic)
		e.retry = 0
	}
}

// changed takes this node's new copy of a record.
func (o *outbox) changed(topic string, c records.Changed) {
	e := o.entry(topic)
	e.Changed, e.fingerprint, e.retry, e.notBefore = c, c.Fingerprint(), 0, time.Time{}
	o.compare(e)
}

// seen takes the fingerprint of a copy from the upstream.
func (o *outbox) seen(topic string, fingerprint uint64) {
	e := o.entry(topic)
	e.upstream, e.fetched, e.justSeen = fingerprint, true, true
	o.compare(e)
}

// unusable takes a topic that was cleared, or holds something that is not ours.
func (o *outbox) unusable(topic string) {
	if o.byTopic[topic] != nil {
		o.seen(topic, 0)
	}
}

func (o *outbox) beginFetch() {
	for _, e := range o.byTopic {
		e.fetched = false
	}
}

// endFetch concludes that the upstream lacks what it has not sent.
func (o *outbox) endFetch() {
	for _, e := range o.byTopic {
		if !e.fetched {
			e.upstream = 0
			o.compare(e)
		}
	}
}

// due returns the records to publish now, this node's own changes first.
// All that was seen must have been merged.
func (o *outbox) due(now time.Time) []*entry {
	o.unsent.Store(int64(len(o.differing)))
	var own, others []*entry
	for _, e := range o.differing {
		switch e.justSeen = false; {
		case now.Before(e.notBefore):
		case e.Unsent:
			own = append(own, e)
		default:
			others = append(others, e)
		}
	}
	return append(own, others...)
}

func (e *entry) published(now time.Time) {
	e.retry = min(max(2*e.retry, firstRetry), longestRetry)
	e.notBefore = now.Add(e.retry)
}
