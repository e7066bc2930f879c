package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// place is where a value stands in the file. An absent value has no node, and
// the position of what encloses it.
type place struct {
	file *yamlfile.File
	name string // the nearest key
	node *yamlfile.Node
	pos  diag.Pos
}

func (p place) key(name string) place { return p.child(name, p.node.Get(name)) }

func (p place) item(i int) place {
	if !p.given() {
		return p
	}
	return p.child(p.name, p.node.List()[i])
}

func (p place) child(name string, node *yamlfile.Node) place {
	p.name, p.node = name, node
	if node != nil {
		p.pos = node.Pos
	}
	return p
}

func (p place) given() bool { return p.node != nil }

// errorf reports a problem whose sentence starts with the key.
func (p place) errorf(format string, args ...any) {
	p.file.Errorf(p.pos, "%q %s", p.name, fmt.Sprintf(format, args...))
}

// require reports those of the keys that are absent.
func (p place) require(keys ...string) {
	keys = slices.DeleteFunc(keys, func(key string) bool { return p.key(key).given() })
	if p.given() && len(keys) > 0 {
		p.errorf(`needs "%s"`, strings.Join(keys, `" and "`))
	}
}

// choose sets value to one of the choices, whatever its case. The first is the default.
func (p place) choose(value *string, choices ...string) {
	*value = strings.ToLower(*value)
	if !p.given() {
		*value = choices[0]
	} else if !slices.Contains(choices, *value) {
		p.errorf("has an unknown value%s", diag.Choices(*value, choices))
	}
}

// resolve makes a path that is relative to the file independent of it.
func (p place) resolve(path *string) {
	switch {
	case strings.HasPrefix(*path, "~/"):
		p.errorf("starts with ~, which only a shell expands; write ${HOME}")
	case *path != "" && !filepath.IsAbs(*path):
		*path = filepath.Join(filepath.Dir(p.file.Name), *path)
	}
}
