//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

// No topic is used twice, so the store of latest values rightly grows to its limit.
// A low one is reached early; growth after that is a leak.
const churnLimits = "limits: {max_context_topics: 5000}\n"

// churn keeps mqttguard busy with rounds of new clients on new topics, while its
// policies change every second, and compares the last third of the time with the middle one.
func churn(ctx context.Context, s settings, name string) ([]row, error) {
	const tolerance = 1.1
	if s.soak <= 0 {
		return nil, nil
	}
	load := bench.Load{Publishers: 50, Subscribers: 5, Window: 4, Rate: 2000, Duration: 100 * time.Millisecond}
	b, err := start(ctx, s.programs()[ours], setup{sensors: load.Publishers, moreConfig: churnLimits})
	if err != nil {
		return nil, err
	}
	samples, err := b.soak(ctx, name, load, s.soak)
	if err := b.stop(err); err != nil {
		return nil, err
	}
	third := len(samples) / 3
	middle, last := median(samples[third:2*third], itself), median(samples[2*third:], itself)
	return []row{
		{work: fmt.Sprintf("Memory in %v of churn, middle third", s.soak), format: megabytes, figures: figures{ours: middle}},
		{work: fmt.Sprintf("Memory in %v of churn, last third", s.soak), format: megabytes, figures: figures{ours: last},
			targets: []target{atMost("10% more", tolerance*middle)}},
	}, nil
}

// soak returns the broker's memory after each round. There are at least three.
func (b *broker) soak(ctx context.Context, name string, load bench.Load, length time.Duration) (samples []float64, err error) {
	reloads, reports := time.Tick(time.Second), time.Tick(max(length/20, time.Second))
	for began, revision := time.Now(), 0; time.Since(began) < length || len(samples) < 3; {
		load.QoS = len(samples) % 2
		if _, err := bench.Run(ctx, b.target, load, nil); err != nil {
			return nil, err
		}
		memory, err := b.memory(anonymous)
		if err != nil {
			return nil, err
		}
		samples = append(samples, memory)
		select {
		case <-reloads:
			revision++
			if err := b.changePolicy(revision); err != nil {
				return nil, err
			}
		case <-reports:
			progress(name, b, "%s after %v: %s connections, %s topics, %d reloads", megabytes(memory), time.Since(began).Round(time.Second),
				grouped(float64(len(samples)*(load.Publishers+load.Subscribers))), grouped(float64(len(samples)*load.Publishers)), revision)
		default:
		}
	}
	if strings.Contains(b.log(), "reload failed") {
		return nil, errors.New("a reload failed")
	}
	return samples, nil
}

// changePolicy replaces a policy that is tried on each delivery and never holds.
func (b *broker) changePolicy(revision int) error {
	const policy = "policies:\n  visitors_%[1]d: {priority: 1, entities: [tracker], when: requester.role == \"visitor %[1]d\"}\n"
	if err := b.write("policies/changing.yaml", fmt.Sprintf(policy, revision)); err != nil {
		return err
	}
	return b.cmd.Process.Signal(syscall.SIGHUP)
}
