package cli

import (
	"io"
	"os"

	"golang.org/x/term"
)

// colour is an ANSI graphics code.
type colour string

const (
	red    colour = "1;31"
	green  colour = "1;32"
	yellow colour = "1;33"
)

// paint returns text in this colour if w shows colours, and else as it is.
func (c colour) paint(w io.Writer, text string) string {
	if !showsColour(w) {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}

// showsColour reports whether w is a terminal whose user has not opted out.
func showsColour(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}
