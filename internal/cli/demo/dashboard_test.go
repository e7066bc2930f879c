package demo

import (
	"strings"
	"testing"
	"unicode/utf8"
)

// The audience can publish as the patient, so a cell may hold anything.
func TestTableKeepsItsShapeWhateverArrives(t *testing.T) {
	c := &cast{sights: make([]sight, len(viewers))}
	c.receive(0, "health/alice/heart", []byte(`{"bpm":171.5}`))
	c.receive(1, "health/alice/heart", []byte(`{"bpm":"high"}`))
	c.receive(2, "x/\x1b[2J\n", []byte(`{"bpm":1e308,"lat":{"a":`+"\n"+`1},"SSID":"`+strings.Repeat("ü", 99)+`"}`))
	c.receive(3, "x", []byte("\xff not JSON"))
	c.receive(4, "x/"+strings.Repeat("y", 99), []byte(`{"bpm":"NaN"}`))
	s := scene{sights: c.collect()}
	d := &dashboard{history: []scene{s}, totals: make([]int, len(viewers))}

	lines := d.table(s)
	for _, line := range lines {
		if utf8.RuneCountInString(line) > screenWidth || strings.ContainsAny(line, "\x1b\n") {
			t.Errorf("breaks the table: %q", line)
		}
	}
	const want = "Heart rate  171.5         high          1e308         -             NaN"
	if table := strings.Join(lines, "\n"); !strings.Contains(table, want) {
		t.Errorf("no line %q in\n%s", want, table)
	}
}
