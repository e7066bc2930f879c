package yamlfile

import (
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// Locate returns where each character of a scalar's Text stands in the file.
//
// Quoting and folding change only white space and escapes, so it walks the
// text and the source side by side, from one visible character to the next.
func (f *File) Locate(n *Node) func(offset int) diag.Pos {
	c := cursor{file: f, pos: n.Pos, style: n.style}
	c.enter()
	places := make([]diag.Pos, 0, len(n.Text))
	for _, r := range n.Text {
		if unicode.IsSpace(r) {
			places = append(places, c.pos)
		} else {
			places = append(places, c.nextVisible())
		}
	}
	return func(offset int) diag.Pos {
		if len(places) == 0 {
			return n.Pos
		}
		return places[min(max(offset, 0), len(places)-1)]
	}
}

type cursor struct {
	file  *File
	pos   diag.Pos
	style yaml.Style
}

func (c *cursor) rest() []rune {
	_, after := c.file.around(c.pos)
	return after
}

func (c *cursor) nextLine() { c.pos.Line, c.pos.Column = c.pos.Line+1, 1 }

// enter moves past an anchor, a tag, and the opening quote or block header.
func (c *cursor) enter() {
	for rest := c.rest(); len(rest) > 0 && strings.ContainsRune("&! ", rest[0]); rest = c.rest() {
		space := slices.Index(rest, ' ')
		if space < 0 {
			c.nextLine()
		} else {
			c.pos.Column += space + 1
		}
	}
	switch {
	case c.style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0:
		c.nextLine()
	case c.style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0:
		c.pos.Column++
	}
}

// nextVisible returns the place of the next character that is not white space, and moves past it.
func (c *cursor) nextVisible() diag.Pos {
	for c.pos.Line <= len(c.file.Lines) {
		rest := c.rest()
		if len(rest) == 0 {
			c.nextLine()
			continue
		}
		at := c.pos
		r, width := c.character(rest)
		c.pos.Column += width
		if !unicode.IsSpace(r) {
			return at
		}
	}
	return c.pos
}

// character returns the character that rest starts with, and how wide its spelling is.
func (c *cursor) character(rest []rune) (rune, int) {
	switch {
	case rest[0] == '\'' && c.style&yaml.SingleQuotedStyle != 0:
		return '\'', 2
	case rest[0] != '\\' || c.style&yaml.DoubleQuotedStyle == 0:
		return rest[0], 1
	case len(rest) == 1 || strings.ContainsRune(" \tN_LP", rest[1]):
		return ' ', 2
	}
	escape := string(rest[:min(len(rest), len(`\U0010FFFF`))])
	r, _, tail, err := strconv.UnquoteChar(escape, '"')
	if err != nil {
		return rest[1], 2
	}
	return r, len(escape) - len(tail)
}
