//go:build unix

package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mqttguard/mqttguard/internal/bench"
)

type scenario struct {
	name string
	run  runner
}

type runner func(ctx context.Context, s settings, name string) ([]row, error)

// A load without a window runs with the one that suits each broker best.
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
	windows := map[string]int{} // by broker
	return takeTurns(ctx, s, load.Publishers, func(b *broker) (result bench.Result, err error) {
		load := load
		if load.Window == 0 && windows[b.name] == 0 {
			if windows[b.name], err = bestWindow(ctx, name, b, load); err != nil {
				return result, err
			}
		}
		load.Window = cmp.Or(load.Window, windows[b.name])
		usage := b.watchProcessors()
		if result, err = bench.Run(ctx, b.target, load, nil); err != nil {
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

// bestWindow tries the same windows on any broker, briefly. No single one is
// fair: a deep window lets a broker batch, but lengthens the queues that it works through.
func bestWindow(ctx context.Context, name string, b *broker, load bench.Load) (best int, err error) {
	const mostInAll = 1<<16 - 1 // a subscriber's packet identifiers
	load.Duration /= 3
	bestRate, trials := 0.0, ""
	for load.Window = 16; load.Window <= 4096 && load.Window*load.Publishers <= mostInAll; load.Window *= 4 {
		result, err := bench.Run(ctx, b.target, load, nil)
		if err != nil {
			return 0, err
		}
		if result.PerSecond() > bestRate {
			best, bestRate = load.Window, result.PerSecond()
		}
		trials += fmt.Sprintf("  %d: %.0fk", load.Window, result.PerSecond()/1000)
	}
	progress(name, b, "window %d, of%s", best, trials)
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
