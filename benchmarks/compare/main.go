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
	alone     bool
	only      string
	runs      int
	duration  time.Duration
	soak      time.Duration
	window    int
}

func main() {
	var s settings
	flag.StringVar(&s.mqttguard, "mqttguard", "bin/mqttguard", "the `binary` to measure")
	flag.BoolVar(&s.alone, "alone", false, "leave Mosquitto out")
	flag.StringVar(&s.only, "only", "", "run only the scenarios that match this `regexp`: "+strings.Join(scenarioNames(), ", "))
	flag.IntVar(&s.runs, "runs", 5, "runs of each scenario for each broker")
	flag.DurationVar(&s.duration, "duration", 3*time.Second, "length of a run")
	flag.DurationVar(&s.soak, "soak", 10*time.Minute, "length of the churn scenario; 0 leaves it out")
	flag.IntVar(&s.window, "window", 0, "undelivered messages for each publisher, in place of each broker's best")
	flag.Parse()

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

// takeTurns measures each broker s.runs times, alternating, and returns mqttguard's results and Mosquitto's.
func takeTurns[T any](ctx context.Context, s settings, sensors int, measure func(*broker) (T, error)) (ours, theirs []T, err error) {
	once := func(p program, results *[]T) error {
		b, err := start(ctx, p, sensors)
		if err != nil {
			return err
		}
		result, err := measure(b)
		*results = append(*results, result)
		return b.stop(err)
	}
	for range s.runs {
		if err := once(mqttguard(s.mqttguard, ""), &ours); err != nil {
			return nil, nil, err
		}
		if s.alone {
			continue
		}
		if err := once(mosquitto(), &theirs); err != nil {
			return nil, nil, err
		}
	}
	return ours, theirs, nil
}

func progress(scenario string, b *broker, format string, args ...any) {
	fmt.Fprintf(os.Stderr, "%-14s %-10s %s\n", scenario, b.name, fmt.Sprintf(format, args...))
}
