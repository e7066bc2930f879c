package audit

import (
	"slices"
	"sync"
)

const (
	maxDenials          = 200
	denialsPerRequester = 20
)

// recentDenials are the latest refusals across all owners, newest first.
type recentDenials struct {
	mu      sync.Mutex
	entries []Entry
}

// RecentDenials returns the latest refusals since the start, newest first. No
// requester fills more than a tenth of the list.
func (r *Record) RecentDenials() []Entry {
	_ = r.flushUnlessWithin(staleness) // logged there
	r.denials.mu.Lock()
	defer r.denials.mu.Unlock()
	return slices.Clone(r.denials.entries)
}

func (d *recentDenials) add(batch []Entry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	known := make(map[Subject]int, len(d.entries))
	for i, e := range d.entries {
		known[e.Subject] = i
	}
	for _, e := range batch {
		if i, ok := known[e.Subject]; ok {
			d.entries[i].absorb(e)
		} else if e.Outcome == Denied {
			d.entries = append(d.entries, e)
		}
	}
	slices.SortStableFunc(d.entries, func(a, b Entry) int { return b.Last.Compare(a.Last) })

	var kept []Entry
	shown := map[string]int{}
	for _, e := range d.entries {
		if shown[e.Requester]++; shown[e.Requester] <= denialsPerRequester && len(kept) < maxDenials {
			kept = append(kept, e)
		}
	}
	d.entries = kept
}
