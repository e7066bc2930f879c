package sensorstate

import (
	"context"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

const maxWarmRetry = 30 * time.Second

// warmUp loads from the archive what the store lacks: latest values once, and
// the earlier readings of new windows after each change of policy. The archive
// logs its failures.
func (s *Store) warmUp(ctx context.Context) {
	haveValues := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.warm:
		}
		var values, windows int
		if !haveValues {
			retry(ctx, func() error { return s.loadValues(ctx, &values) })
		}
		retry(ctx, func() error { return s.loadWindows(ctx, &windows) })
		if ctx.Err() == nil && (!haveValues || windows > 0) {
			s.log.Info("loaded context from history", "values", values, "windows", windows)
		}
		haveValues = true
	}
}

func retry(ctx context.Context, try func() error) {
	for wait := firstRetry; ctx.Err() == nil && try() != nil && sleep(ctx, wait); {
		wait = min(2*wait, maxWarmRetry)
	}
}

func (s *Store) loadValues(ctx context.Context, loaded *int) error {
	var m eval.Message
	return s.archive.Latest(ctx, func(p history.Point) {
		t := s.plan.Load().set.Topic(p.Topic)
		if len(p.Payload) == 0 || !t.History() || t.Owner() != p.Owner || topic.CheckName(p.Topic) != nil {
			return
		}
		// A point from a clock that runs ahead would outlive its max_age.
		if now := time.Now(); p.Time.After(now) {
			p.Time = now
		}
		if m.Reset(t, p.Payload, 0, false, p.Time); s.putIfAbsent(&m) {
			*loaded++
		}
	})
}

// missingSpan is the part of a window from before its first reading.
type missingSpan struct {
	entry  *entry
	series *series
	span   history.Span
}

func (s *Store) loadWindows(ctx context.Context, loaded *int) error {
	for _, g := range s.missingSpans() {
		buckets, err := s.archive.Buckets(ctx, g.span)
		if err != nil {
			return err
		}
		// If the topic was cleared or changed hands meanwhile, the series is no longer its own.
		e := g.entry
		e.shard.Lock()
		g.series.Prepend(buckets)
		g.series.since = complete
		if slices.Contains(e.windows, g.series) {
			s.markUnsaved(e)
		}
		watchers, number := e.watchers, s.passes.Add(1)
		e.shard.Unlock()
		s.propagate(number, nil, watchers, nil)
		*loaded++
	}
	return nil
}

func (s *Store) missingSpans() (missingSpans []missingSpan) {
	now := time.Now()
	s.eachEntry(func(e *entry) {
		for _, w := range e.windows {
			if from := now.Add(-w.Length()); e.history && !w.retired && w.since > max(from.UnixNano(), 0) {
				missingSpans = append(missingSpans, missingSpan{e, w, history.Span{
					Topic: e.topic, Owner: e.owner, Path: w.path,
					From: from, Before: time.Unix(0, w.since), Width: window.Width(w.Length()),
				}})
			}
		}
	})
	return missingSpans
}
