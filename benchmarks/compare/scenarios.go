//go:build unix

package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

type scenario struct {
	name string
	run  runner
}

type runner func(ctx context.Context, s settings, name string) ([]row, error)

// For throughput, tune finds each broker's best pause, and its best window unless one is given.
var scenarios = []scenario{
	{"1to1-qos0", throughput("1 → 1, QoS 0", 3, bench.Load{Publishers: 1, Subscribers: 1})},
	{"1to1-qos1", throughput("1 → 1, QoS 1", 3, bench.Load{Publishers: 1, Subscribers: 1, QoS: 1})},
	{"50to1-qos1", throughput("50 → 1, QoS 1", 3, bench.Load{Publishers: 50, Subscribers: 1, QoS: 1})},
	{"1to50-qos0", throughput("1 → 50, QoS 0", 15, bench.Load{Publishers: 1, Subscribers: 50})},
	{"1to50-qos1", throughput("1 → 50, QoS 1", 10, bench.Load{Publishers: 1, Subscribers: 50, QoS: 1})},
	{"1000to1-qos1", throughput("1,000 → 1, QoS 1, one at a time", 1, bench.Load{Publishers: 1000, Subscribers: 1, QoS: 1, Window: 1})},
	{"latency-qos0", latency(0)},
	{"latency-qos1", latency(1)},
	{"idle", idle},
	{"churn", churn},
}

func scenarioNames() (names []string) {
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

func throughput(work string, times float64, load bench.Load) runner {
	return func(ctx context.Context, s settings, name string) ([]row, error) {
		ours, theirs, err := s.apply(ctx, name, load)
		if err != nil {
			return nil, err
		}
		r := row{work: work, format: perSecond, ours: median(ours, bench.Result.PerSecond), theirs: median(theirs, bench.Result.PerSecond)}
		r.target, r.met = fmt.Sprintf("at least %g×", times), r.ratio() >= times
		return []row{r}, nil
	}
}

func latency(qos int) runner {
	const atMost = 1.5
	return func(ctx context.Context, s settings, name string) ([]row, error) {
		ours, theirs, err := s.apply(ctx, name, bench.Load{Publishers: 1, Subscribers: 1, QoS: qos, Window: 1024, Rate: 10_000})
		if err != nil {
			return nil, err
		}
		percentile := func(which string, of func(bench.Result) float64) row {
			work := fmt.Sprintf("%s latency at 10,000/s, QoS %d", which, qos)
			return row{work: work, format: microseconds, ours: median(ours, of), theirs: median(theirs, of)}
		}
		p50 := percentile("p50", func(r bench.Result) float64 { return r.P50.Seconds() })
		p99 := percentile("p99", func(r bench.Result) float64 { return r.P99.Seconds() })
		p99.target, p99.met = fmt.Sprintf("at most %g×", atMost), p99.ratio() <= atMost
		return []row{p50, p99}, nil
	}
}

// apply puts the load on each broker in turn.
func (s settings) apply(ctx context.Context, name string, load bench.Load) (ours, theirs []bench.Result, err error) {
	load.Duration, load.Window = s.duration, cmp.Or(s.window, load.Window)
	tuned := map[string]bench.Load{} // by broker
	return takeTurns(ctx, s, load.Publishers, func(b *broker) (result bench.Result, err error) {
		if _, ok := tuned[b.name]; !ok {
			if tuned[b.name], err = tune(ctx, name, b, load); err != nil {
				return result, err
			}
		}
		usage := b.watchProcessors()
		if result, err = bench.Run(ctx, b.target, tuned[b.name], nil); err != nil {
			return result, err
		}
		figures := perSecond(result.PerSecond())
		if load.Rate > 0 {
			figures += fmt.Sprintf("  p50 %s  p99 %s", microseconds(result.P50.Seconds()), microseconds(result.P99.Seconds()))
		}
		progress(name, b, "%12s  %s", figures, usage())
		return result, nil
	})
}

// tune tries the same windows and pauses on any broker, briefly, and returns the load at its fastest.
// No single setting is fair: a deep window lets a broker batch but lengthens its
// queues, and a pause can help one that writes each packet alone but hold back one that does not.
func tune(ctx context.Context, name string, b *broker, load bench.Load) (best bench.Load, err error) {
	if load.Rate > 0 {
		return load, nil
	}
	windows := []int{load.Window}
	if load.Window == 0 {
		const mostInAll = 1<<16 - 1 // a subscriber's packet identifiers
		windows = slices.DeleteFunc([]int{16, 64, 256, 1024, 4096}, func(w int) bool { return w*load.Publishers > mostInAll })
	}
	trial, bestRate := load, 0.0
	trial.Duration /= 3
	for _, trial.Pause = range []time.Duration{0, time.Millisecond} {
		var rates strings.Builder
		for _, trial.Window = range windows {
			result, err := bench.Run(ctx, b.target, trial, nil)
			if err != nil {
				return best, err
			}
			if result.PerSecond() > bestRate {
				best, bestRate = trial, result.PerSecond()
			}
			fmt.Fprintf(&rates, "  %d: %.0fk", trial.Window, result.PerSecond()/1000)
		}
		progress(name, b, "pause %v, by window%s", trial.Pause, &rates)
	}
	progress(name, b, "best: pause %v, window %d", best.Pause, best.Window)
	best.Duration = load.Duration
	return best, nil
}

// idle measures how much a broker's resident memory grows with connections that do nothing.
func idle(ctx context.Context, s settings, name string) ([]row, error) {
	const connections, atMost = 10_000, 40_000
	ours, theirs, err := takeTurns(ctx, s, connections, func(b *broker) (each float64, err error) {
		before, err := b.memory(resident)
		if err != nil {
			return 0, err
		}
		err = bench.Idle(ctx, b.target, connections, func() error {
			time.Sleep(s.duration)
			after, err := b.memory(resident)
			each = (after - before) / connections
			progress(name, b, "%s each, from %s to %s", kilobytes(each), megabytes(before), megabytes(after))
			return err
		})
		return each, err
	})
	if err != nil {
		return nil, err
	}
	r := row{work: "Memory for each of 10,000 idle connections", format: kilobytes, ours: median(ours, itself), theirs: median(theirs, itself)}
	r.target, r.met, r.absolute = "at most "+kilobytes(atMost), r.ours <= atMost, true
	return []row{r}, nil
}
