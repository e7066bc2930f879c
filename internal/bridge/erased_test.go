package bridge

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestOnlyAnErasureDuringAnOutageSkipsTheQueue(t *testing.T) {
	var erasedAt atomic.Int64
	s := newScript(t, plain311, "#")
	s.accept(false)
	s.options.ErasedSince = func(since time.Time) ErasedSince {
		if erasedAt.Load() <= max(since.UnixNano(), 0) {
			return nil
		}
		return func(topic string) bool { return topic == "erased" }
	}
	s.restart()
	s.await("a connection", func(status Status) bool { return status.Connected })
	queued := func() {
		s.publish(1, "erased", "first", 1)
		s.publish(2, "other", "second", 1)
	}

	erasedAt.Store(time.Now().UnixNano())
	testkit.Eventually(t, "the erasure is passed", func() bool { return s.options.ErasedSince(s.bridge.state.lastDrained()) == nil })
	s.accept(true, queued)
	s.expectLocal("first")
	s.expectLocal("second")

	s.stop()
	erasedAt.Store(time.Now().UnixNano())
	s.bridge = must(Start(s.options))
	s.accept(true, queued)
	s.expectLocal("second")
	if skipped := s.bridge.Status().Skipped; skipped != 1 {
		t.Errorf("%d are counted as skipped", skipped)
	}
}
