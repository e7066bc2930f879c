package demo

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"
)

// A dashboard is a table of the latest values, redrawn on the terminal's second screen.
type dashboard struct {
	painter
	terminal     *os.File
	introduction []string

	history     []scene // the latest few, oldest first
	totals      []int   // messages for each viewer
	notice      string
	noticeUntil int // second
	lastAlarm   int // second

	drawn         []string
	width, height int
}

const (
	labelWidth  = 12
	cellWidth   = 14
	chartLength = 11
	lingering   = 8 // seconds for which news stays on the screen

	enterScreen = "\x1b[?1049h\x1b[?7l" // and stop wrapping long lines
	leaveScreen = "\x1b[r\x1b[?7h\x1b[?1049l"
	clearScreen = "\x1b[2J"
)

func newDashboard(terminal *os.File, p painter, introduction []string) *dashboard {
	fmt.Fprint(terminal, enterScreen)
	return &dashboard{painter: p, terminal: terminal, introduction: introduction, totals: make([]int, len(viewers)), lastAlarm: -lingering}
}

func (d *dashboard) show(s scene) error {
	d.history = append(d.history[max(0, len(d.history)-chartLength+1):], s)
	for i, sight := range s.sights {
		d.totals[i] += sight.messages
	}
	if s.emergency {
		d.lastAlarm = s.second
	}
	if s.notice != "" {
		d.notice, d.noticeUntil = s.notice, s.second+lingering
	}
	footer := d.paint(faint, "Ctrl-C ends the demo.")
	if s.second < d.noticeUntil {
		footer = d.paint(bold, fit(d.notice, screenWidth))
	}
	lines := append([]string{}, d.introduction...)
	lines = append(lines, d.story(s))
	return d.draw(append(append(lines, d.table(s)...), footer))
}

func (d *dashboard) story(s scene) string {
	switch {
	case s.emergency:
		return d.paint(alarm, fmt.Sprintf(" %-*s", screenWidth-1, emergencyLine))
	case s.second < d.lastAlarm+lingering/2:
		return d.paint(green, overLine)
	default:
		return calmLine
	}
}

func (d *dashboard) table(s scene) []string {
	row := func(label string, cell func(int) (string, style)) string {
		return d.row(label, labelWidth, cellWidth, cell)
	}
	values := func(label string, of func(sight) string) string {
		return row(label, func(i int) (string, style) { return of(s.sights[i]), viewers[i].colour })
	}
	terms := func(label string, line int) string {
		if s.edited {
			return d.paint(faint, fmt.Sprintf("%-*s%s", labelWidth, label, [2]string{"as you have changed it"}[line]))
		}
		return row(label, func(i int) (string, style) { return viewers[i].terms[line], faint })
	}
	rule := d.paint(faint, strings.Repeat("─", screenWidth))
	return []string{
		row("", func(i int) (string, style) { return strings.ToUpper(viewers[i].role), bold + ";" + viewers[i].colour }),
		row("Login", func(i int) (string, style) { return viewers[i].user, plain }),
		terms("Policy", 0),
		terms("", 1),
		rule,
		values("Whose data", func(s sight) string { return s.whose }),
		values("Heart rate", func(s sight) string { return s.bpm }),
		row("", func(i int) (string, style) { return d.chart(i), viewers[i].colour }),
		values("Latitude", func(s sight) string { return s.lat }),
		values("Longitude", func(s sight) string { return s.lon }),
		values("Wi-Fi", func(s sight) string { return s.wifi }),
		row("Messages", func(i int) (string, style) { return strconv.Itoa(d.totals[i]), plain }),
		rule,
	}
}

// chart draws the heart rates that a viewer received lately, with gaps where there were none.
func (d *dashboard) chart(viewer int) string {
	const lowest, step = 55, 17
	bars := []rune("▁▂▃▄▅▆▇█")
	labels := map[string]rune{"low": '▁', "normal": '▂', "high": '▅'}
	var chart []rune
	for _, s := range d.history {
		text := s.sights[viewer].bpm
		bar, ok := labels[text]
		if bpm, err := strconv.ParseFloat(text, 64); err == nil {
			bar = bars[min(max(int((bpm-lowest)/step), 0), len(bars)-1)]
		} else if !ok {
			bar = ' '
		}
		chart = append(chart, bar)
	}
	return string(chart)
}

// draw writes only the lines that changed, so that the others can be selected and copied.
func (d *dashboard) draw(lines []string) error {
	var update strings.Builder
	if width, height, _ := term.GetSize(int(d.terminal.Fd())); width != d.width || height != d.height {
		d.width, d.height, d.drawn = width, height, nil
		update.WriteString(clearScreen)
	}
	for i, line := range lines[:min(len(lines), d.height)] {
		if i >= len(d.drawn) || line != d.drawn[i] {
			fmt.Fprintf(&update, "\x1b[%dH\x1b[2K%s", i+1, line)
		}
	}
	if len(lines) < d.height {
		// The cursor rests below, where stray typing is wiped and Enter cannot scroll the table.
		fmt.Fprintf(&update, "\x1b[%[1]d;%[2]dr\x1b[%[1]dH\x1b[J", len(lines)+1, d.height)
	}
	d.drawn = lines
	_, err := d.terminal.WriteString(update.String())
	return err
}

// close leaves the last table on the first screen.
func (d *dashboard) close() {
	fmt.Fprint(d.terminal, leaveScreen)
	if len(d.history) > 0 {
		lines := append([]string{d.introduction[0], ""}, d.table(d.history[len(d.history)-1])...)
		fmt.Fprintln(d.terminal, strings.Join(append(lines, farewellLine), "\n"))
	}
}
