//go:build unix

package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

// A row is one line of the result.
type row struct {
	work         string
	format       func(float64) string
	ours, theirs float64 // theirs is 0 without Mosquitto

	target   string // empty if there is none
	absolute bool   // the target does not refer to Mosquitto
	met      bool
}

func (r row) ratio() float64 { return r.ours / r.theirs }

func printTable(w io.Writer, rows []row) {
	if len(rows) == 0 {
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	line := func(work, ours, theirs, ratio, target string) {
		fmt.Fprintf(table, "| %s\t| %s\t| %s\t| %s\t| %s\t|\n", work, ours, theirs, ratio, target)
	}
	fmt.Fprintln(table)
	line("Work", "mqttguard", "Mosquitto", "Ratio", "Target")
	line("---", "--:", "--:", "--:", "---")
	for _, r := range rows {
		theirs, ratio, target := "", "", r.target
		if r.theirs != 0 {
			theirs, ratio = r.format(r.theirs), fmt.Sprintf("%.2f×", r.ratio())
		}
		if target != "" && (r.absolute || r.theirs != 0) {
			target += map[bool]string{true: ": met", false: ": MISSED"}[r.met]
		}
		line(r.work, r.format(r.ours), theirs, ratio, target)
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

func grouped(n float64) string            { return bench.Grouped(int64(math.Round(n))) }
func perSecond(rate float64) string       { return grouped(rate) + "/s" }
func microseconds(seconds float64) string { return grouped(1e6*seconds) + " µs" }
func kilobytes(bytes float64) string      { return fmt.Sprintf("%.1f KB", bytes/1e3) }
func megabytes(bytes float64) string      { return fmt.Sprintf("%.1f MB", bytes/1e6) }
