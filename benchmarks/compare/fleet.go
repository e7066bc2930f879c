//go:build unix

package main

import (
	"context"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

// fleet is many slow devices with a topic each, and readers who follow a few of them.
var fleet = bench.Load{Publishers: 8000, Subscribers: 1000, Filters: 8, Rate: 10_000, Window: 16}

// fleetRows returns the rows for CPU, latency and memory.
func (s settings) fleetRows(ctx context.Context, name, work string, needs setup, load bench.Load) ([]row, error) {
	if !s.quick { // fewer and longer runs, to take in what mqttguard saves only every 30 seconds
		s.runs, s.duration = (s.runs+1)/2, 11*s.duration
	}
	all, err := s.apply(ctx, name, needs, load)
	if err != nil {
		return nil, err
	}
	return []row{
		{work + ": CPU for a message", tenthsOfMicroseconds, all.medians(run.cpu), nil},
		{work + ": p99 latency", microseconds, all.medians(run.p99), nil},
		{work + ": memory for a connection", kilobytes, all.medians(run.memory), nil},
	}, nil
}

func quietFleet(ctx context.Context, s settings, name string) ([]row, error) {
	const mostMemory = 6000
	rows, err := s.fleetRows(ctx, name, "Fleet", reduced, fleet)
	if err != nil {
		return nil, err
	}
	cpu, p99, memory := &rows[0], &rows[1], &rows[2]
	cpu.targets = []target{atMost("1×", cpu.figures[theirs])}
	p99.targets = []target{atMost("1×", p99.figures[theirs])}
	memory.targets = []target{atMost(kilobytes(mostMemory), mostMemory)}
	return rows, nil
}

func changingFleet(ctx context.Context, s settings, name string) ([]row, error) {
	load := fleet
	load.Resubscribes = 200
	rows, err := s.fleetRows(ctx, name, "Fleet with 200 subscriptions a second", reduced, load)
	if err != nil {
		return nil, err
	}
	rows[0].targets = []target{atMost("1.05× fleet-quiet", 1.05*s.earlier["fleet-quiet"])}
	return rows[:1], nil
}

func otherFleet(work string, needs setup) runner {
	return func(ctx context.Context, s settings, name string) ([]row, error) {
		return s.fleetRows(ctx, name, work, needs, fleet)
	}
}
