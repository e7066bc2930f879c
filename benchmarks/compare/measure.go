//go:build unix

package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

// A run is the result of one load on one broker, and what it cost the broker. The costs are 0 without /proc.
type run struct {
	bench.Result
	cpuEach    float64 // seconds for a delivery
	memoryEach float64 // bytes for a connection
}

func (r run) p50() float64    { return r.P50.Seconds() }
func (r run) p99() float64    { return r.P99.Seconds() }
func (r run) cpu() float64    { return r.cpuEach }
func (r run) memory() float64 { return r.memoryEach }

// A sample is the state of things at one moment of a run.
type sample struct {
	bench.Result
	ofBroker, ofLoad time.Duration // processor time
	memory           float64
}

func (b *broker) sample(sofar bench.Result) sample {
	memory, _ := b.memory(resident)
	return sample{sofar, processorTime(b.cmd.Process.Pid), processorTime(os.Getpid()), memory}
}

// measure takes the costs between the first and the last report of progress, so without connecting and warming up.
func (b *broker) measure(ctx context.Context, name string, load bench.Load) (r run, err error) {
	before := b.sample(bench.Result{})
	var first, last sample
	var memories []float64
	r.Result, err = bench.Run(ctx, b.target, load, func(sofar bench.Result) {
		if last = b.sample(sofar); first.Elapsed == 0 {
			first = last
		}
		memories = append(memories, last.memory)
	})
	if err != nil {
		return r, err
	}
	line := fmt.Sprintf("%12s", perSecond(r.PerSecond()))
	if load.Rate > 0 {
		line += fmt.Sprintf("  p50 %s  p99 %s", microseconds(r.p50()), microseconds(r.p99()))
	}
	if deliveries := last.Deliveries - first.Deliveries; deliveries > 0 {
		ofBroker, ofLoad, elapsed := last.ofBroker-first.ofBroker, last.ofLoad-first.ofLoad, last.Elapsed-first.Elapsed
		r.cpuEach = ofBroker.Seconds() / float64(deliveries)
		memory := median(memories[len(memories)/2:], itself)
		r.memoryEach = (memory - before.memory) / float64(load.Publishers+load.Subscribers)
		// The shares of a core show which of the two set the pace.
		line += fmt.Sprintf("  CPU: %.2f µs each, broker %d%%, load %d%%  memory: %s to %s", 1e6*r.cpuEach,
			100*int64(ofBroker)/int64(elapsed), 100*int64(ofLoad)/int64(elapsed), megabytes(before.memory), megabytes(memory))
	}
	progress(name, b, "%s", line)
	return r, nil
}
