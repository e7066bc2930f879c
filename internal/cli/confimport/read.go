package confimport

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

// line is one option. Its value may be a password, so no message quotes the line.
type line struct {
	diag.Pos
	key, value string
	handled    bool // carried over, or named in a warning already
}

// section holds the lines of one listener, of one bridge, or of the broker as a whole.
type section []*line

// get returns the line that counts for a key, the last one, or nil.
func (s section) get(key string) *line {
	all := s.all(key)
	if len(all) == 0 {
		return nil
	}
	return all[len(all)-1]
}

// all returns the lines with one of the keys, which the caller thereby handles.
func (s section) all(keys ...string) (found []*line) {
	for _, l := range s {
		if slices.Contains(keys, l.key) {
			l.handled, found = true, append(found, l)
		}
	}
	return found
}

// dismiss marks all lines as handled, after one warning that covers them.
func (s section) dismiss() {
	for _, l := range s {
		l.handled = true
	}
}

// conf is a Mosquitto configuration, sorted into sections.
type conf struct {
	report
	path            string
	lines           []*line
	general         section
	defaultListener section // a listener's options that follow no "listener" line
	listeners       []*section
	bridges         []*section
}

var looksLikeKey = regexp.MustCompile(`^[A-Za-z0-9_.]{1,40}$`)

// read adds a file. As in Mosquitto 2.0, each file starts outside any listener or bridge.
func (c *conf) read(path string) {
	raw, err := os.ReadFile(path)
	if err != nil {
		c.fail(&line{Pos: diag.Pos{File: path}}, "cannot read the configuration: %v", err)
		return
	}
	text, err := textfile.Decode(path, raw)
	if !c.passes(err) {
		return
	}
	listener, bridge := &c.defaultListener, (*section)(nil)
	for i, content := range strings.Split(text, "\n") {
		l := &line{Pos: diag.Pos{File: path, Line: i + 1}}
		if l.key, l.value = cutWord(content); l.key == "" || l.key[0] == '#' {
			continue
		}
		switch l.key {
		case "listener":
			listener = new(section)
			c.listeners = append(c.listeners, listener)
		case "connection":
			bridge = new(section)
			c.bridges = append(c.bridges, bridge)
		}
		if into := c.sectionOf(l, listener, bridge); into != nil {
			*into, c.lines = append(*into, l), append(c.lines, l)
		}
		if l.key == "include_dir" && l.value != "" && path == c.path {
			c.include(l)
		}
	}
}

// sectionOf returns nil for a line that would keep Mosquitto from starting.
func (c *conf) sectionOf(l *line, listener, bridge *section) *section {
	switch where := scopeOf(l.key); {
	case where == unknown && looksLikeKey.MatchString(l.key):
		c.fail(l, "%q is not an option of Mosquitto that the import knows; correct the line, or put # before it", l.key)
	case where == unknown:
		c.fail(l, "not a line of a Mosquitto configuration")
	case l.value == "":
		c.fail(l, "%q needs a value", l.key)
	case where == ofBridge && bridge == nil:
		c.fail(l, `%q needs a "connection" line before it`, l.key)
	case where == ofBridge:
		return bridge
	case l.key == "port" || l.key == "bind_address":
		return &c.defaultListener
	case where == ofListener, where == ofAccess && c.perListener():
		return listener
	case l.key == "per_listener_settings" && slices.ContainsFunc(c.lines, func(l *line) bool { return scopeOf(l.key) == ofAccess }):
		c.fail(l, `"per_listener_settings" must come before the options that it affects`)
	default:
		return &c.general
	}
	return nil
}

func (c *conf) perListener() bool { return c.isTrue(c.general.get("per_listener_settings")) }

func (c *conf) include(l *line) {
	l.handled = true
	dir := c.locate(l)
	entries, err := os.ReadDir(dir)
	if dir != "" && err != nil {
		c.fail(l, "%v", err)
	}
	slices.SortFunc(entries, func(a, b os.DirEntry) int {
		return slices.CompareFunc([]rune(a.Name()), []rune(b.Name()), func(a, b rune) int { // A, a, B, b
			return cmp.Or(cmp.Compare(unicode.ToUpper(a), unicode.ToUpper(b)), cmp.Compare(a, b))
		})
	})
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		switch {
		case !strings.HasSuffix(path, ".conf") || entry.Name() == ".conf":
		case sameFile(path, c.path):
			c.fail(l, "the included folder must not hold the main file")
		default:
			c.read(path)
		}
	}
}

// locate returns the absolute path of the file that a line names, or "" if there
// is no line or no such file. Mosquitto reads a relative path from its working
// folder, which was most likely this one or that of its configuration.
func (c *conf) locate(l *line) string {
	if l == nil {
		return ""
	}
	path := l.value
	if beside := filepath.Join(filepath.Dir(c.path), path); !filepath.IsAbs(path) && exists(beside) {
		if exists(path) && !sameFile(path, beside) {
			c.fail(l, "%q could be %s or %s; run the import in the configuration's folder, or write the whole path", l.key, path, beside)
			return ""
		}
		path = beside
	}
	path, err := filepath.Abs(path)
	if err == nil {
		_, err = os.Stat(path)
	}
	if err != nil {
		c.fail(l, "cannot find what %q names: %v", l.key, err)
		return ""
	}
	return path
}

func exists(path string) bool { return sameFile(path, path) }

func sameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

func cutWord(text string) (word, rest string) {
	text = strings.TrimSpace(text)
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		return text[:i], strings.TrimSpace(text[i:])
	}
	return text, ""
}
