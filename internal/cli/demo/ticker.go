package demo

import (
	"fmt"
	"io"
	"strings"
)

// A ticker prints two lines for each scene. It suits pipes, files and small terminals.
type ticker struct {
	painter
	out          io.Writer
	introduction []string // until it is printed
	emergency    bool
}

func (t *ticker) show(s scene) error {
	var lines []string
	row := func(label string, cell func(int) (string, style)) {
		const labelWidth, cellWidth = 11, 15
		lines = append(lines, t.row(label, labelWidth, cellWidth, cell))
	}
	if t.introduction != nil {
		lines = append(lines, t.introduction...)
		lines, t.introduction = append(lines, calmLine, ""), nil
		row("", func(i int) (string, style) { return viewers[i].role, bold })
		row("", func(i int) (string, style) { return "(" + viewers[i].user + ")", faint })
	}
	if s.notice != "" {
		lines = append(lines, t.paint(bold, fit(s.notice, screenWidth)))
	}
	if s.emergency && !t.emergency {
		lines = append(lines, t.paint(alarm, emergencyLine))
	} else if t.emergency && !s.emergency {
		lines = append(lines, t.paint(green, overLine))
	}
	t.emergency = s.emergency
	row(fmt.Sprintf("%3ds heart", s.second%1000), func(i int) (string, style) { return s.sights[i].heart(), viewers[i].colour })
	row("     place", func(i int) (string, style) { return s.sights[i].place(), viewers[i].colour })
	_, err := fmt.Fprintln(t.out, strings.Join(lines, "\n"))
	return err
}

func (t *ticker) close() { fmt.Fprintf(t.out, "\n%s\n", farewellLine) }

func (s sight) heart() string {
	if s.bpm == "" {
		return ""
	}
	return fit(s.whose, 7) + " " + s.bpm
}

// place has room for four decimals, which is about ten metres.
func (s sight) place() string {
	if s.lat == "" {
		return ""
	}
	shorten := func(number string) string {
		if point := strings.IndexByte(number, '.'); point >= 0 {
			return number[:min(len(number), point+5)]
		}
		return number
	}
	return shorten(s.lat) + "," + shorten(s.lon)
}
