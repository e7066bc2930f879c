package payload

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxPattern is the length of the longest pattern, in bytes.
const maxPattern = 256

var (
	patternSyntax = regexp.MustCompile(`^[^{}]*(\{[\pL\pN_-]+\}[^{}]*)+$`)

	errNoFit       = errors.New("the payload does not fit the entity's pattern")
	errLacksPart   = errors.New("the result lacks a part of the entity's pattern")
	errResultNoFit = errors.New("the result does not fit the entity's pattern")
)

// ParsePattern returns the format of text whose parts have names, such as
// "{lat},{lon}". Such a payload reads as an object.
func ParsePattern(pattern string) (Layout, error) {
	pattern = strings.Trim(pattern, " \t\r\n") // as the payload is
	switch {
	case len(pattern) > maxPattern:
		return Auto, fmt.Errorf("a pattern has at most %d bytes", maxPattern)
	case !patternSyntax.MatchString(pattern) || !isText([]byte(pattern)):
		return Auto, errors.New(`a pattern is text with names in braces, such as "{lat},{lon}"; a name has letters, digits, _ and -`)
	case strings.Contains(pattern, "}{"):
		return Auto, errors.New("a pattern needs text between two parts, to tell where one ends")
	}
	var names []string
	for _, rest := Layout(pattern).start(); rest != ""; {
		var name string
		if name, _, rest = nextPart(rest); slices.Contains(names, name) {
			return Auto, fmt.Errorf("the pattern has two parts named %q", name)
		}
		names = append(names, name)
	}
	return Layout(pattern), nil
}

// IsPattern reports whether f comes from ParsePattern.
func (f Layout) IsPattern() bool { return strings.Contains(string(f), "{") }

// Fill returns the text of a pattern with the same value in each part.
func (f Layout) Fill(value string) string {
	text, rest := f.start()
	for rest != "" {
		var after string
		_, after, rest = nextPart(rest)
		text += value + after
	}
	return text
}

// start returns the text before a pattern's first part, and the rest for nextPart.
func (f Layout) start() (text, rest string) {
	text, rest, _ = strings.Cut(string(f), "{")
	return text, rest
}

// nextPart returns a part's name, the text after it, and the rest after that.
func nextPart(pattern string) (name, text, rest string) {
	name, pattern, _ = strings.Cut(pattern, "}")
	text, rest, _ = strings.Cut(pattern, "{")
	return name, text, rest
}

// hasSeparator reports whether text holds anything that stands between two parts.
func (f Layout) hasSeparator(text string) bool {
	for _, rest := f.start(); rest != ""; {
		var separator string
		if _, separator, rest = nextPart(rest); rest != "" && strings.Contains(text, separator) {
			return true
		}
	}
	return false
}

// decodePattern refuses a part that holds a separator. Otherwise "21,4,55" would
// fit "{t},{rh}", with a piece of the temperature in the humidity.
func (d *Doc) decodePattern() error {
	if err := d.decodeAs(Text); err != nil {
		return err
	}
	whole := d.nodes[0].value.text
	d.nodes[0].value = token{}
	prefix, rest := d.stated.start()
	text, fits := strings.CutPrefix(d.view(whole), prefix)
	for fits && rest != "" {
		var name, after, part string
		start := int(whole.end) - len(text)
		if name, after, rest = nextPart(rest); rest == "" {
			part, fits = strings.CutSuffix(text, after)
		} else {
			part, text, fits = strings.Cut(text, after)
		}
		n := d.addBare(start, start+len(part))
		n.key.text = d.store(name)
		value := d.view(n.value.text)
		fits = fits && value != "" && !d.stated.hasSeparator(value)
	}
	if !fits {
		return errNoFit
	}
	return d.finish(0, Object, len(d.nodes)-1)
}

// appendPattern fills a pattern with members of the objects.
func appendPattern(dst []byte, pattern Layout, objects ...Value) ([]byte, error) {
	text, rest := pattern.start()
	out := append(dst, text...) //nolint:gocritic // dst is what a failure returns
	var parts []string
	for rest != "" {
		var name string
		name, text, rest = nextPart(rest)
		i := slices.IndexFunc(objects, func(object Value) bool { return object.Child(Key(name)).doc != nil })
		if i < 0 {
			return dst, errLacksPart
		}
		part := objects[i].Child(Key(name)).View()
		out, parts = append(append(out, part...), text...), append(parts, part)
	}
	// A new value may hold a separator, or make one with its neighbour.
	var result Doc
	result.ResetAs(out[len(dst):], pattern)
	for i, part := range parts {
		if result.Err() != nil || result.view(result.nodes[1+i].value.text) != part {
			return dst, errResultNoFit
		}
	}
	return out, nil
}
