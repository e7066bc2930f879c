// Package watch notices when files have changed and come to rest.
//
// Events only prompt a look at what the paths lead to now, so it does not matter
// whether a file was written, renamed into place, or swapped behind a symlink.
package watch

import (
	"context"
	"crypto/sha256"
	"fmt"
	"hash"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	restTime = 100 * time.Millisecond // a half-written file must not be taken for a whole one
	pollTime = 5 * time.Second        // for file systems that send no events
)

// Watcher watches files, and folders with all that is in them.
type Watcher struct {
	paths  []string
	events *fsnotify.Watcher // nil: polling only
	last   string
}

// New takes note of how the paths are now. Call it before reading them, and then Run.
func New(paths []string, log *slog.Logger) *Watcher {
	events, err := fsnotify.NewWatcher()
	if err != nil {
		log.Warn("cannot watch files; looking for changes every 5 seconds instead", "error", err)
	}
	w := &Watcher{paths: paths, events: events}
	w.last = w.look()
	return w
}

// Run calls changed after each change, until ctx ends.
func (w *Watcher) Run(ctx context.Context, changed func()) {
	var events <-chan fsnotify.Event
	var faults <-chan error
	if w.events != nil {
		events, faults = w.events.Events, w.events.Errors
	}
	timer := time.NewTimer(pollTime)
	defer timer.Stop()
	previous, soon := w.last, false
	lookSoon := func() {
		if !soon {
			soon = true
			timer.Reset(restTime)
		}
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-events:
			lookSoon()
		case <-faults: //nolint:errcheck // events were lost; a look makes up for them
			lookSoon()
		case <-timer.C:
			now := w.look()
			if now == previous && now != w.last {
				w.last = now
				changed()
			}
			previous, soon = now, false
			timer.Reset(pollTime)
			if now != w.last {
				lookSoon()
			}
		}
	}
}

// Close releases the watches.
func (w *Watcher) Close() error {
	if w.events == nil {
		return nil
	}
	return w.events.Close()
}

// look returns a fingerprint of the paths, and watches every folder on the way.
func (w *Watcher) look() string {
	sum, seen := sha256.New(), map[string]bool{}
	for _, path := range w.paths {
		w.add(filepath.Dir(path))
		w.visit(path, true, sum, seen)
	}
	return string(sum.Sum(nil))
}

func (w *Watcher) visit(path string, mayBeLink bool, sum hash.Hash, seen map[string]bool) {
	var err error
	if mayBeLink {
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return
		}
		w.add(filepath.Dir(path))
	}
	info, err := os.Stat(path)
	if err != nil || seen[path] {
		return
	}
	if !info.IsDir() {
		fmt.Fprintln(sum, path, info.Size(), info.Mode(), info.ModTime().UnixNano(), changeTime(info))
		return
	}
	seen[path] = true
	w.add(path)
	entries, _ := os.ReadDir(path) // what cannot be listed counts as absent
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") && (!entry.Type().IsRegular() || isYAML(entry.Name())) {
			w.visit(filepath.Join(path, entry.Name()), entry.Type()&os.ModeSymlink != 0, sum, seen)
		}
	}
}

// isYAML keeps a log or a database in a watched folder from causing endless unrest.
func isYAML(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return extension == ".yaml" || extension == ".yml"
}

func (w *Watcher) add(folder string) {
	if w.events != nil {
		_ = w.events.Add(folder) // polling covers what cannot be watched
	}
}
