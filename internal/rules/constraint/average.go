package constraint

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

const (
	// windowSlots is how many sums a window is kept as, whatever the traffic.
	windowSlots = 30

	// A series is kept this long after its window has passed, so that a late reader
	// of the retained message still gets a mean.
	seriesGrace = 24 * time.Hour

	// meanDigits is what a float64 is sure of; more would only show its errors.
	meanDigits = 15
)

var errFewSamples = errors.New("has too few readings in the window to be averaged")

type average struct {
	identity   string // of the steps up to this one, which shape what is averaged
	fields     []field
	window     time.Duration
	minSamples int
	ofMeans    bool // an earlier step averages one of its fields
}

func newAverage(p *params) action {
	// The mean of one reading is that reading.
	a := &average{identity: p.identity, fields: p.fields(), window: p.duration("window"), minSamples: 2}
	if p.has("min_samples") {
		a.minSamples = p.whole("min_samples", 1, 1e6)
	}
	p.chain.observed = len(p.chain.steps) + 1
	p.chain.needsOriginal = true
	p.chain.periods.Averages = append(p.chain.periods.Averages, a.window)
	a.ofMeans = slices.ContainsFunc(a.fields, func(f field) bool { return slices.ContainsFunc(p.chain.averaged, f.path.Overlaps) })
	for _, f := range a.fields {
		p.chain.averaged = append(p.chain.averaged, f.path)
	}
	return a.apply
}

func (a *average) apply(w *work) error {
	state, err := w.state()
	if err != nil {
		return err
	}
	root, err := w.edit()
	if err != nil {
		return err
	}
	// A fault does not end the loop: the other values still join their histories.
	var fault error
	message := w.messageID()
	for i := range a.fields {
		f := &a.fields[i]
		matches, err := w.find(root, f)
		fault = cmp.Or(fault, err)
		if root.IsPack() && w.addsToHistory() {
			// Several records may share a name. Each gets the mean of them all.
			for _, m := range matches {
				_, _ = a.total(w, state, f, message, m) // the loop below meets any fault again
			}
		}
		for _, m := range matches {
			if err := a.replace(w, state, f, message, m); err != nil && fault == nil {
				fault = f.fault(err)
			}
		}
	}
	return fault
}

// addsToHistory reports whether the message's values join their histories. A write's do
// while it is constrained, as nothing has observed it before.
func (w *work) addsToHistory() bool { return w.observing || w.in.Write && !w.in.Preview }

// total returns the sum of a value's window, to which it may add the value first.
func (a *average) total(w *work, state *State, f *field, message messageID, m match) (total slot, err error) {
	value, ok := m.value.Float()
	if !ok {
		return total, notNumber(m.value)
	}
	key := w.hash(a.identity, w.access(), w.in.Owner, w.in.Topic, f.name, strconv.FormatUint(m.place, 16))
	if state.past != nil {
		return state.past.total(w.in, a, key, value)
	}
	published, adds := w.in.Published, w.addsToHistory()
	number := published.UnixNano() / int64(a.window/windowSlots)
	err = state.averages.update(key, w.in.Owner, published, func(e entry[series]) (entry[series], bool) {
		if adds {
			e.value.add(message, m.value.Ordinal(), number, value)
			e.expires = published.Add(a.window + seriesGrace)
		}
		total = e.value.total(number)
		return e, adds
	})
	return total, err
}

func (a *average) replace(w *work, state *State, f *field, message messageID, m match) error {
	if m.value.Kind() == payload.Null {
		return nil
	}
	total, err := a.total(w, state, f, message, m)
	if err != nil || w.isDryRun() || state.past != nil && state.past.Summing {
		return err
	}
	if total.count < a.minSamples {
		return errFewSamples
	}
	mean, ok := decimal.Parse(strconv.FormatFloat(total.sum/float64(total.count), 'g', meanDigits, 64))
	if !ok {
		return errNotNumber // the sum overflowed
	}
	w.draft.SetNumber(m.value, mean)
	return nil
}

// A series is the recent history of one value.
type series struct {
	slots []slot // by number

	// The last reading came from this message, and this value in it.
	last        messageID
	lastOrdinal int
}

// A slot sums the readings of one part of a window.
type slot struct {
	number int64
	sum    float64
	count  int
}

func (s *series) add(from messageID, ordinal int, number int64, value float64) {
	if from == s.last && ordinal <= s.lastOrdinal {
		return // several policies share this series, and each observes the message
	}
	s.last, s.lastOrdinal = from, ordinal
	i, found := slices.BinarySearchFunc(s.slots, number, func(s slot, n int64) int { return cmp.Compare(s.number, n) })
	if !found {
		s.slots = slices.Insert(s.slots, i, slot{number: number})
	}
	s.slots[i].sum += value
	s.slots[i].count++
	// Slots far ahead go too: they are left over from a clock that was wrong.
	s.slots = slices.DeleteFunc(s.slots, func(old slot) bool {
		return old.number <= number-windowSlots || old.number > number+windowSlots
	})
}

// total sums the window that ends with the slot of a number.
func (s *series) total(number int64) (total slot) {
	for _, part := range s.slots {
		if number-windowSlots < part.number && part.number <= number {
			total.sum += part.sum
			total.count += part.count
		}
	}
	return total
}
