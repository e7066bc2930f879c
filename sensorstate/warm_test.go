package sensorstate

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// fixedArchive has fixed content, in which each topic had a 10 a minute
// before its window's first reading.
type fixedArchive struct {
	down     atomic.Bool
	points   []history.Point
	recorded []string
}

func (s *fixedArchive) Record(p history.Point) {
	s.recorded = append(s.recorded, p.Topic+"="+string(p.Payload))
}

func (s *fixedArchive) Latest(_ context.Context, visit func(history.Point)) error {
	if s.down.Load() {
		return errors.New("down")
	}
	for _, p := range s.points {
		p.Time = time.Now().Add(-time.Minute)
		visit(p)
	}
	return nil
}

func (s *fixedArchive) Buckets(_ context.Context, span history.Span) ([]window.Bucket, error) {
	return []window.Bucket{window.Number(span.Before.Add(-time.Minute).UnixNano(), 10)}, nil
}

func TestWarmStart(t *testing.T) {
	const policies = entities + `situations:
  calm: {when: 'mean(sensor("diary/{user}"), "1h") == 15'}
`
	point := func(topic, owner, payload string) history.Point {
		return history.Point{Topic: topic, Owner: owner, Payload: []byte(payload)}
	}
	archive := &fixedArchive{points: []history.Point{
		point("diary/alice", "alice", "20"),
		point("diary/live", "live", "0"),
		point("diary/cleared", "cleared", "20"),
		point("diary/gone", "gone", ""),
		point("diary/moved", "previous", "20"),
		point("heart/alice", "alice", "has no history now"),
	}}
	archive.down.Store(true)
	withStore(t, policies, Options{History: archive}, func(t *testing.T, h *harness) {
		h.publish("diary/live", "20")
		h.publish("home/alice/door", "open")
		h.clear("diary/cleared")
		h.wait(5 * time.Minute)
		h.expect("calm", "alice", unknown)
		archive.down.Store(false)
		h.wait(maxWarmRetry)
		h.expectLogged("values=1 windows=2", 1)

		for range 2 { // nothing is loaded a second time
			h.expect("calm", "alice", on)
			h.expect("calm", "live", on)
			for _, topic := range []string{"diary/cleared", "diary/gone", "diary/moved", "heart/alice"} {
				h.expectValue(topic, "")
			}
			h.restart(time.Second, policies)
		}

		h.use(policies + `  new: {when: 'count(sensor("diary/{user}"), "2h") == 2'}`)
		h.wait(0)
		h.expect("new", "alice", on)
		if want := []string{"diary/live=20", "diary/cleared="}; !slices.Equal(archive.recorded, want) {
			t.Errorf("recorded %q", archive.recorded)
		}
	})
}
