// Package confimport turns a whole Mosquitto configuration into mqttguard's files.
//
// It keeps two rules. Every line is either carried over or named in a warning. And
// nothing is opened more widely than in Mosquitto: a listener or a bridge whose
// protection cannot be carried over is left out.
package confimport

import (
	"io/fs"
	"os"
	"slices"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// File is one file of the new set.
type File struct {
	Name    string // within the set's folder
	Content []byte
	Mode    fs.FileMode
}

type converter struct {
	conf
	settings settings
	files    []File
}

// Import reads the configuration at path and the files that it names, and writes
// nothing. The last file is mqttguard.yaml. The error is a diag.List.
func Import(path string) (files []File, warnings diag.List, err error) {
	c := &converter{conf: conf{path: path}, settings: settings{Policies: "policies", DataDir: "data"}}
	if c.read(path); len(c.errors) == 0 {
		c.convert()
	}
	if len(c.errors) > 0 {
		return nil, c.warnings.Sorted(), c.errors.Sorted()
	}
	return c.files, c.warnings.Sorted(), nil
}

func (c *converter) convert() {
	listeners := c.convertAccess(c.convertListeners())
	if len(listeners) == 0 {
		c.fail(&line{Pos: diag.Pos{File: c.path}}, "no listener can be carried over")
	}
	// Said once at the top, if it holds for all.
	c.settings.AllowAnonymous = !slices.ContainsFunc(listeners, func(l *listener) bool { return !l.AllowAnonymous })
	for _, l := range listeners {
		l.AllowAnonymous = l.AllowAnonymous && !c.settings.AllowAnonymous
		c.settings.Listeners = append(c.settings.Listeners, l.listenerSettings)
	}
	c.convertLimits(listeners)
	c.convertBridges()
	c.nameTheRest()

	text, err := c.settings.marshal()
	c.passes(err)
	file := File{"mqttguard.yaml", text, 0o644}
	if u := c.settings.Upstream; u != nil && u.Password != "" {
		file.Mode = 0o600
	}
	c.files = append(c.files, file)
}

// content reads a file; the path "" gives nothing.
func (c *converter) content(path string) []byte {
	if path == "" {
		return nil
	}
	raw, err := os.ReadFile(path)
	c.passes(err)
	return raw
}
