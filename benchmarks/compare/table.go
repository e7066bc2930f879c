//go:build unix

package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

// A column stands for a broker.
type column int

const (
	ours   column = iota
	other         // another mqttguard
	theirs        // Mosquitto
	columns
)

// figures holds 0 for a broker that was not measured.
type figures [columns]float64

// results holds each broker's runs.
type results[T any] [columns][]T

func (all results[T]) medians(of func(T) float64) (f figures) {
	for c, runs := range all {
		f[c] = median(runs, of)
	}
	return f
}

// A row is one line of the result.
type row struct {
	work    string
	format  func(float64) string
	figures figures
	targets []target
}

// A target is a bound on mqttguard's figure.
type target struct {
	text  string
	bound float64 // 0 if it refers to something that was not measured
	upper bool
}

func atLeast(text string, bound float64) target { return target{"at least " + text, bound, false} }
func atMost(text string, bound float64) target  { return target{"at most " + text, bound, true} }

func (t target) judge(figure float64) string {
	switch {
	case t.bound == 0:
		return t.text
	case t.upper && figure <= t.bound, !t.upper && figure >= t.bound:
		return t.text + ": met"
	default:
		return t.text + ": MISSED"
	}
}

func printTable(w io.Writer, rows []row) {
	if len(rows) == 0 {
		return
	}
	hasOther := slices.ContainsFunc(rows, func(r row) bool { return r.figures[other] != 0 })
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	line := func(work string, cells [columns]string, ratio, targets string) {
		if hasOther {
			cells[ours] += "\t| " + cells[other]
		}
		fmt.Fprintf(table, "| %s\t| %s\t| %s\t| %s\t| %s\t|\n", work, cells[ours], cells[theirs], ratio, targets)
	}
	fmt.Fprintln(table)
	line("Work", [columns]string{"mqttguard", "Other", "Mosquitto"}, "Ratio", "Target")
	line("---", [columns]string{"--:", "--:", "--:"}, "--:", "---")
	for _, r := range rows {
		var cells [columns]string
		for c, figure := range r.figures {
			if figure != 0 {
				cells[c] = r.format(figure)
			}
		}
		ratio := ""
		if r.figures[theirs] != 0 {
			ratio = fmt.Sprintf("%.2f×", r.figures[ours]/r.figures[theirs])
		}
		var verdicts []string
		for _, t := range r.targets {
			verdicts = append(verdicts, t.judge(r.figures[ours]))
		}
		line(r.work, cells, ratio, strings.Join(verdicts, "; "))
	}
	_ = table.Flush() // There is nowhere to report a closed output.
}

// median returns 0 for no results.
func median[T any](results []T, of func(T) float64) float64 {
	if len(results) == 0 {
		return 0
	}
	var values []float64
	for _, result := range results {
		values = append(values, of(result))
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func itself(value float64) float64 { return value }

func grouped(n float64) string                    { return bench.Grouped(int64(math.Round(n))) }
func perSecond(rate float64) string               { return grouped(rate) + "/s" }
func microseconds(seconds float64) string         { return grouped(1e6*seconds) + " µs" }
func tenthsOfMicroseconds(seconds float64) string { return fmt.Sprintf("%.1f µs", 1e6*seconds) }
func kilobytes(bytes float64) string              { return fmt.Sprintf("%.1f KB", bytes/1e3) }
func megabytes(bytes float64) string              { return fmt.Sprintf("%.1f MB", bytes/1e6) }
