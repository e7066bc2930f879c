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

// A goal makes a target, once the figures of its row are known.
type goal func(s settings, f figures) target

func timesMosquitto(times float64) goal {
	return func(_ settings, f figures) target { return atLeast(fmt.Sprintf("%g×", times), times*f[theirs]) }
}

func timesOther(times float64) goal {
	return func(_ settings, f figures) target {
		return atLeast(fmt.Sprintf("%g× the other", times), times*f[other])
	}
}

func timesEarlier(times float64, scenario string) goal {
	return func(s settings, _ figures) target {
		return atLeast(fmt.Sprintf("%g× %s", times, scenario), times*s.earlier[scenario])
	}
}

var (
	reduced = setup{}
	plain   = setup{plain: true}
)

// For throughput, tune finds each broker's best pause, and its best window unless one is given.
var scenarios = []scenario{
	{"1to1-qos0-plain", throughput("1 → 1, QoS 0, plain", plain, bench.Load{Publishers: 1, Subscribers: 1}, timesOther(1))},
	{"1to1-qos0", throughput("1 → 1, QoS 0", reduced, bench.Load{Publishers: 1, Subscribers: 1}, timesMosquitto(3), timesEarlier(0.5, "1to1-qos0-plain"))},
	{"1to1-qos1", throughput("1 → 1, QoS 1", reduced, bench.Load{Publishers: 1, Subscribers: 1, QoS: 1}, timesMosquitto(3))},
	{"50to1-qos1-plain", throughput("50 → 1, QoS 1, plain", plain, bench.Load{Publishers: 50, Subscribers: 1, QoS: 1}, timesOther(1))},
	{"50to1-qos1", throughput("50 → 1, QoS 1", reduced, bench.Load{Publishers: 50, Subscribers: 1, QoS: 1}, timesMosquitto(3), timesOther(1.8))},
	{"1to50-qos0", throughput("1 → 50, QoS 0", reduced, bench.Load{Publishers: 1, Subscribers: 50}, timesMosquitto(15))},
	{"1to50-qos1", throughput("1 → 50, QoS 1", reduced, bench.Load{Publishers: 1, Subscribers: 50, QoS: 1}, timesMosquitto(10))},
	{"1000to1-qos1", throughput("1,000 → 1, QoS 1, one at a time", reduced, bench.Load{Publishers: 1000, Subscribers: 1, QoS: 1, Window: 1}, timesMosquitto(1))},
	{"topics-1", throughput("100,000 topics → 1", reduced, bench.Load{Publishers: 1, Subscribers: 1, Topics: 100_000}, timesEarlier(0.75, "1to1-qos0"))},
	{"topics-10", throughput("100,000 topics → 10", reduced, bench.Load{Publishers: 1, Subscribers: 10, Topics: 100_000}, timesEarlier(5, "topics-1"))},
	{"latency-qos0", latency(0)},
	{"latency-qos1", latency(1)},
	{"fleet-quiet", quietFleet},
	{"fleet-changing", changingFleet},
	{"fleet-plain", otherFleet("Fleet, plain", plain)},
	{"fleet-tls", otherFleet("Fleet over TLS", setup{tls: true})},
	{"idle", idle},
	{"retained", retained},
	{"churn", churn},
}

func scenarioNames() (names []string) {
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

func throughput(work string, needs setup, load bench.Load, goals ...goal) runner {
	return func(ctx context.Context, s settings, name string) ([]row, error) {
		all, err := s.apply(ctx, name, needs, load)
		if err != nil {
			return nil, err
		}
		r := row{work: work, format: perSecond, figures: all.medians(run.PerSecond)}
		for _, goal := range goals {
			r.targets = append(r.targets, goal(s, r.figures))
		}
		return []row{r}, nil
	}
}

func latency(qos int) runner {
	return func(ctx context.Context, s settings, name string) ([]row, error) {
		all, err := s.apply(ctx, name, reduced, bench.Load{Publishers: 1, Subscribers: 1, QoS: qos, Window: 1024, Rate: 10_000})
		if err != nil {
			return nil, err
		}
		work := fmt.Sprintf(" latency at 10,000/s, QoS %d", qos)
		p99 := all.medians(run.p99)
		return []row{
			{"p50" + work, microseconds, all.medians(run.p50), nil},
			{"p99" + work, microseconds, p99, []target{atMost("1.5×", 1.5*p99[theirs])}},
		}, nil
	}
}

// apply puts the load on each broker in turn.
func (s settings) apply(ctx context.Context, name string, needs setup, load bench.Load) (results[run], error) {
	load.Duration, load.Window = s.duration, cmp.Or(s.window, load.Window)
	needs.sensors, needs.carers = load.Publishers, load.Subscribers
	tuned := map[string]bench.Load{} // by broker
	return takeTurns(ctx, s, needs, func(b *broker) (r run, err error) {
		if s.quick {
			load.Window = cmp.Or(load.Window, 1024)
			tuned[b.name] = load
		} else if _, ok := tuned[b.name]; !ok {
			if tuned[b.name], err = tune(ctx, name, b, load); err != nil {
				return r, err
			}
		}
		return b.measure(ctx, name, tuned[b.name])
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
	trial.Topics = 0 // each trial would leave the broker with as many topics again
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
	best.Duration, best.Topics = load.Duration, load.Topics
	return best, nil
}

// idle measures how much a broker's resident memory grows with connections that do nothing.
func idle(ctx context.Context, s settings, name string) ([]row, error) {
	const connections, most = 10_000, 6000
	all, err := takeTurns(ctx, s, setup{sensors: connections}, func(b *broker) (each float64, err error) {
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
	return []row{{"Memory for each of 10,000 idle connections", kilobytes, all.medians(itself), []target{atMost(kilobytes(most), most)}}}, nil
}
