package influx

import (
	"errors"
	"fmt"
	"time"
)

// narrowest is the time that one file of 3 Core covers by default.
const narrowest = 10 * time.Minute

type timeRange struct{ from, before time.Time }

// allTime reaches a day ahead, for points from a clock that runs fast.
func allTime() timeRange { return timeRange{time.Unix(0, 0), time.Now().Add(24 * time.Hour)} }

// String returns the range as a condition in InfluxQL.
func (r timeRange) String() string {
	return fmt.Sprintf("time >= '%s' AND time < '%s'", r.from.UTC().Format(time.RFC3339Nano), r.before.UTC().Format(time.RFC3339Nano))
}

func (r timeRange) isEmpty() bool { return !r.from.Before(r.before) }

// within returns the part of r that is also in limit.
func (r timeRange) within(limit timeRange) timeRange {
	if r.from.Before(limit.from) {
		r.from = limit.from
	}
	if r.before.After(limit.before) {
		r.before = limit.before
	}
	return r
}

type order bool

const (
	oldestFirst order = false
	newestFirst order = true
)

// inParts runs a query on the range, and on each half of a range that the server
// finds too wide. 3 Core reads about three days of data at a time.
func (r timeRange) inParts(o order, query func(timeRange) error) error {
	if r.isEmpty() {
		return nil
	}
	err, width := query(r), r.before.Sub(r.from)
	if !errors.Is(err, errTooWide) || width <= narrowest {
		return err
	}
	middle := r.from.Add(width / 2)
	first, second := timeRange{r.from, middle}, timeRange{middle, r.before}
	if o == newestFirst {
		first, second = second, first
	}
	if err := first.inParts(o, query); err != nil {
		return err
	}
	return second.inParts(o, query)
}
