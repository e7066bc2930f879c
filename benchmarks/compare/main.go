//go:build unix

// Compare is "make bench": it measures mqttguard, with a policy on every
// delivery, against Mosquitto with an ACL file, and prints a Markdown table.
//
// Each run gets a new broker process on loopback. The brokers take turns, and
// each figure is the median of its runs.
package main

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

type settings struct {
	mqttguard string
	other     string
	quick     bool
	alone     bool
	only      string
	runs      int
	duration  time.Duration
	soak      time.Duration
	window    int

	earlier map[string]float64 // mqttguard's first figure in each scenario so far, for targets that refer to one
}

func main() {
	s := settings{earlier: map[string]float64{}}
	flag.StringVar(&s.mqttguard, "mqttguard", "bin/mqttguard", "the `binary` to measure")
	flag.StringVar(&s.other, "other", "", "another mqttguard `binary` to measure beside it, such as the last release")
	flag.BoolVar(&s.quick, "quick", false, "for a first look: one run, no trials of windows, a tenth of the retained messages, and no churn")
	flag.BoolVar(&s.alone, "alone", false, "leave Mosquitto out")
	flag.StringVar(&s.only, "only", "", "run only the scenarios that match this `regexp`: "+strings.Join(scenarioNames(), ", "))
	flag.IntVar(&s.runs, "runs", 5, "runs of each scenario for each broker")
	flag.DurationVar(&s.duration, "duration", 3*time.Second, "length of a run")
	flag.DurationVar(&s.soak, "soak", 10*time.Minute, "length of the churn scenario; 0 leaves it out")
	flag.IntVar(&s.window, "window", 0, "undelivered messages for each publisher, in place of each broker's best")
	flag.Parse()
	if s.quick {
		s.runs, s.soak = 1, 0
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := s.compare(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func (s settings) compare(ctx context.Context) error {
	chosen, err := s.choose()
	if err != nil {
		return err
	}
	if err := raiseFileLimit(); err != nil {
		return err
	}
	var rows []row
	// Rows that took minutes are worth printing even if a later one fails.
	defer func() { printTable(os.Stdout, rows) }()
	for _, scenario := range chosen {
		measured, err := scenario.run(ctx, s, scenario.name)
		if err != nil {
			return fmt.Errorf("%s: %w", scenario.name, err)
		}
		if len(measured) > 0 {
			s.earlier[scenario.name] = measured[0].figures[ours]
		}
		rows = append(rows, measured...)
	}
	return nil
}

func (s settings) choose() ([]scenario, error) {
	if s.runs < 1 {
		return nil, fmt.Errorf("-runs is %d; it must be at least 1", s.runs)
	}
	wanted, err := regexp.Compile(s.only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	chosen := slices.DeleteFunc(slices.Clone(scenarios), func(c scenario) bool { return !wanted.MatchString(c.name) })
	if len(chosen) == 0 {
		return nil, fmt.Errorf("-only %q matches none of %s", s.only, strings.Join(scenarioNames(), ", "))
	}
	return chosen, nil
}

// raiseFileLimit lets the brokers, which inherit it, hold the idle connections.
func raiseFileLimit() error {
	// Go has raised this process's limit already, but passes on only one that was set outright.
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

// programs returns the brokers to measure.
func (s settings) programs() map[column]program {
	all := map[column]program{ours: mqttguard("mqttguard", s.mqttguard)}
	if s.other != "" {
		all[other] = mqttguard("other", s.other)
	}
	if !s.alone {
		all[theirs] = mosquitto()
	}
	return all
}

// takeTurns measures each broker s.runs times, alternating.
func takeTurns[T any](ctx context.Context, s settings, needs setup, measure func(*broker) (T, error)) (all results[T], err error) {
	programs := s.programs()
	for range s.runs {
		for _, c := range slices.Sorted(maps.Keys(programs)) {
			b, err := start(ctx, programs[c], needs)
			if err != nil {
				return all, err
			}
			result, err := measure(b)
			if err := b.stop(err); err != nil {
				return all, err
			}
			all[c] = append(all[c], result)
		}
	}
	return all, nil
}

func progress(scenario string, b *broker, format string, args ...any) {
	fmt.Fprintf(os.Stderr, "%-17s %-10s %s\n", scenario, b.name, fmt.Sprintf(format, args...))
}
