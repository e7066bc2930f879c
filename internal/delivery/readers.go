package delivery

import (
	"cmp"
	"slices"

	"github.com/mqttguard/mqttguard/internal/guard"
)

type (
	candidate = guard.Candidate[*subscription]
	member    = guard.Member[*subscription]
)

// reader is a subscription that matches one topic.
type reader struct {
	*subscription
	tally guard.Tally
}

// fill makes c stand for r. That is done for each message, as a session's client
// changes when it connects again.
func (r *reader) fill(c *candidate, skip bool) {
	c.Subscription, c.Skip = r.subscription, skip
	c.Request.Client, c.Request.Purpose, c.Request.Filter, c.Request.Tally = r.session.client.Load(), r.Purpose, r.filter, &r.tally
}

// readers are all the subscriptions that match one topic. The zero value is right
// until the first subscription is made.
type readers struct {
	single  []reader   // those of one session stand together
	groups  [][]reader // of each shared subscription
	durable bool       // a message may have to be saved for someone

	generation uint64 // of the subscriptions, when they were last compared with these
	filters    int    // how many matched then
}

func (rs *readers) count() int {
	n := len(rs.single)
	for _, group := range rs.groups {
		n += len(group)
	}
	return n
}

// bySession yields the readers of each session, shared subscriptions aside.
func (rs *readers) bySession(yield func([]reader) bool) {
	for rest := rs.single; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].session == rest[0].session {
			n++
		}
		if !yield(rest[:n]) {
			return
		}
		rest = rest[n:]
	}
}

// update finds a topic's readers anew if a filter that matches it has changed, and
// reports whether it did. Other filters may come and go.
func (ss *subscriptions) update(rs *readers, name string) (changed bool) {
	ss.mu.RLock()
	defer ss.mu.RUnlock()
	if ss.changes.mayConcern(name, rs.generation) {
		matching := make([]*subscribers, 0, 8)
		ss.byFilter.Matching(name, func(all *subscribers) {
			matching, changed = append(matching, all), changed || all.changed > rs.generation
		})
		if changed = changed || len(matching) != rs.filters; changed { // a filter that is gone shows in the number
			*rs = newReaders(matching)
		}
	}
	rs.generation = ss.generation.Load()
	return changed
}

func newReaders(matching []*subscribers) readers {
	rs := readers{filters: len(matching)}
	var single []*subscription
	for _, all := range matching {
		groups := map[string][]reader{}
		for _, sub := range all.list {
			rs.durable = rs.durable || sub.session.durable() && sub.QoS > 0
			if sub.group == "" {
				single = append(single, sub)
			} else {
				groups[sub.group] = append(groups[sub.group], reader{subscription: sub})
			}
		}
		for _, group := range groups {
			rs.groups = append(rs.groups, group)
		}
	}
	slices.SortFunc(single, func(a, b *subscription) int { return cmp.Compare(a.session.serial, b.session.serial) })
	rs.single = make([]reader, len(single))
	for i, sub := range single {
		rs.single[i].subscription = sub
	}
	return rs
}
