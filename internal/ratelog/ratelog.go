// Package ratelog writes log lines that clients can cause, at a rate that they
// cannot raise.
package ratelog

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"
)

const (
	window     = 10 * time.Second
	maxPerKind = 100 // different keys for one message in a window
)

// Logger writes a line once in ten seconds for each key, and at most 100 lines
// with the same message in that time. The next line that it writes with that
// message says how many it held back.
type Logger struct {
	log   *slog.Logger
	mu    sync.Mutex
	kinds map[string]*kind
}

type kind struct {
	since      time.Time
	seen       map[string]bool
	suppressed int
}

// New returns a Logger that writes to log.
func New(log *slog.Logger) *Logger { return &Logger{log: log, kinds: map[string]*kind{}} }

// Warn logs a warning. The message must be a constant; key tells its causes apart.
func (l *Logger) Warn(key, msg string, args ...any) { l.write(slog.LevelWarn, key, msg, args) }

// Info is Warn for events that are part of normal work.
func (l *Logger) Info(key, msg string, args ...any) { l.write(slog.LevelInfo, key, msg, args) }

// Error is Warn for faults that need an operator.
func (l *Logger) Error(key, msg string, args ...any) { l.write(slog.LevelError, key, msg, args) }

func (l *Logger) write(level slog.Level, key, msg string, args []any) {
	suppressed, ok := l.admit(key, msg)
	if !ok {
		return
	}
	if suppressed > 0 {
		args = append(slices.Clip(args), "suppressed", suppressed)
	}
	l.log.Log(context.Background(), level, msg, args...)
}

func (l *Logger) admit(key, msg string) (suppressed int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := l.kinds[msg]
	if k == nil {
		k = &kind{seen: map[string]bool{}}
		l.kinds[msg] = k
	}
	if time.Since(k.since) >= window {
		k.since = time.Now()
		clear(k.seen)
	}
	if k.seen[key] || len(k.seen) >= maxPerKind {
		k.suppressed++
		return 0, false
	}
	k.seen[key] = true
	suppressed, k.suppressed = k.suppressed, 0
	return suppressed, true
}

// Panic logs what recover returned, and reports whether there was a panic. Only
// the runtime's own messages are shown, as any other value might quote a payload.
func (l *Logger) Panic(recovered any) bool {
	if recovered == nil {
		return false
	}
	cause := fmt.Sprintf("a value of type %T", recovered)
	if err, ok := recovered.(runtime.Error); ok {
		cause = err.Error()
	}
	l.Error(cause, "recovered from a panic; please report this", "cause", cause, "stack", string(debug.Stack()))
	return true
}
