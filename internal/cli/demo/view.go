package demo

import (
	"fmt"
	"net"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// A view shows scenes to the audience.
type view interface {
	show(scene) error
	close()
}

// Both views fit a terminal of 80 by 24.
const (
	screenWidth  = 79
	screenHeight = 23
)

// newView redraws one table on a terminal that has room for it, and otherwise prints line after line.
func newView(o Options, s *stage) view {
	p := painter(o.Colour)
	if file, ok := o.Out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if width, height, err := term.GetSize(int(file.Fd())); err == nil && width >= screenWidth && height >= screenHeight {
			return newDashboard(file, p, introduction(p, s))
		}
	}
	return &ticker{out: o.Out, painter: p, introduction: introduction(p, s)}
}

func introduction(p painter, s *stage) []string {
	host, port, _ := net.SplitHostPort(s.mqtt)
	return []string{
		p.paint(bold, "mqttguard demo") + ": one publish, and each subscriber gets only what policy allows",
		"",
		p.paint(faint, "Listen in   ") + fmt.Sprintf("mosquitto_sub -h %s -p %s -u bob -P %s -t '#' -v", host, port, password),
		p.paint(faint, "Console     ") + fmt.Sprintf("http://%s  as alice or ops (admin), password %s", s.console, password),
		p.paint(faint, "Edit live   ") + s.policyFile(),
		"",
	}
}

const (
	calmLine      = "Alice's watch and phone publish each second. All five subscribe to \"#\"."
	emergencyLine = "EMERGENCY: her heart rate passed 150. For now, the doctor gets exact values."
	overLine      = "The emergency is over, and so is the doctor's access."
	farewellLine  = "To write a policy of your own, start with: mqttguard init"
	nothing       = "-"
)

// A style is an ANSI graphics code.
type style string

const (
	plain   style = ""
	bold    style = "1"
	faint   style = "2"
	red     style = "31"
	green   style = "32"
	yellow  style = "33"
	magenta style = "35"
	cyan    style = "36"
	alarm   style = "1;97;41"
)

// A painter styles text if it is true.
type painter bool

func (p painter) paint(s style, text string) string {
	if !p || s == plain {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}

// row lays out a label and one cell for each viewer.
func (p painter) row(label string, labelWidth, cellWidth int, cell func(viewer int) (string, style)) string {
	var line strings.Builder
	line.WriteString(p.paint(faint, label))
	gap := labelWidth - utf8.RuneCountInString(label)
	for i := range viewers {
		text, s := cell(i)
		if text == "" {
			text, s = nothing, faint
		}
		text = fit(text, min(cellWidth-1, screenWidth-labelWidth-i*cellWidth))
		line.WriteString(strings.Repeat(" ", max(gap, 1)) + p.paint(s, text))
		gap = cellWidth - utf8.RuneCountInString(text)
	}
	return strings.TrimRight(line.String(), " ")
}

// fit shortens text to a width, and disarms what a terminal would obey.
func fit(text string, width int) string {
	runes := []rune(text)
	if len(runes) > width {
		runes = append(runes[:width-1], '…')
	}
	for i, r := range runes {
		if !unicode.IsPrint(r) {
			runes[i] = '?'
		}
	}
	return string(runes)
}
