package form

import (
	"net/url"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// decodePast reads the answer to "The past too?", which only a grant is asked.
func (r *Rule) decodePast(v url.Values) {
	if r.Deny || !v.Has("past") {
		return
	}
	chosen, _ := time.ParseDuration(v.Get("past")) // anything else is no
	if r.History = chosen > 0; r.History && chosen != r.Past() {
		r.Lookback = chosen
	}
}

// Past returns how far back the rule lets people look, or zero.
func (r *Rule) Past() time.Duration {
	if !r.History {
		return 0
	}
	return evaluator.LookbackOf(&policy.Policy{Lookback: r.Lookback})
}

// Pasts returns the lengths to choose from, with the rule's own.
func (r *Rule) Pasts() []time.Duration {
	const day = 24 * time.Hour
	lengths := []time.Duration{day, 7 * day, 30 * day}
	if r.History {
		lengths = append(lengths, r.Past())
	}
	slices.Sort(lengths)
	return slices.Compact(lengths)
}
