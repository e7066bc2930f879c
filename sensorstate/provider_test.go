package sensorstate

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// dial is a provider that a test sets.
type dial struct {
	value    atomic.Value
	interval time.Duration
}

func (d *dial) Interval() time.Duration { return d.interval }

func (d *dial) Poll(ctx context.Context) ([]byte, error) {
	switch value := d.value.Load().(string); value {
	case "fail":
		return nil, errors.New("out of order")
	case "hang":
		<-ctx.Done()
		return nil, ctx.Err()
	case "panic":
		panic(value)
	default:
		return []byte(value), nil
	}
}

func TestASourceBecomesUnknownWhenPollsKeepFailing(t *testing.T) {
	const policies = entities + `situations: {frost: {when: context.outdoor.c < 0}}`
	for _, failure := range []string{"fail", "hang", "panic", `{"c":-1,"c":-1}`} {
		t.Run(failure, func(t *testing.T) {
			d := &dial{interval: time.Minute}
			d.value.Store(`{"c":5}`)
			withStore(t, policies, Options{Providers: map[string]Provider{"outdoor": d}}, func(t *testing.T, h *harness) {
				d.value.Store(`{"c":-3}`)
				h.expectChange("frost", "", time.Minute, off, on)
				d.value.Store(failure)
				h.restart(time.Second, policies)
				h.expectChange("frost", "", 3*time.Minute-time.Second, on, unknown)
				if _, ok := h.Source("outdoor", time.Now()); ok {
					t.Error("the source still has a value")
				}
				h.wait(5 * time.Minute)
				h.expectLogged("is failing", 1)

				d.value.Store(`{"c":5}`)
				h.wait(3 * time.Minute)
				h.expect("frost", "", off)
				h.expectLogged("works again", 1)
				h.expectValue(sourcePrefix+"outdoor", "")

				d.value.Store("")
				h.wait(time.Minute)
				h.expect("frost", "", unknown)
			})
		})
	}
}

func TestAProviderNeedsAnInterval(t *testing.T) {
	if _, err := Open(nil, Options{Providers: map[string]Provider{"outdoor": &dial{}}}); err == nil || !strings.Contains(err.Error(), `"outdoor"`) {
		t.Errorf("got %v", err)
	}
}
