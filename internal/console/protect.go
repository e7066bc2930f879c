package console

import (
	"context"
	"fmt"
	"net/http"
	"runtime/debug"
	"sync"
)

const (
	// An owner's file holds at most 256 KiB, and a form spells a byte in up to three.
	maxBodyBytes  = 1 << 20
	maxLoginBytes = 16 << 10

	requestsPerUser = 2 // that are worked on at a time
)

var safetyHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; " +
		"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"Cache-Control":                "no-store",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "same-origin",
	"X-Content-Type-Options":       "nosniff",
}

// protect applies what holds for every request, whoever sends it.
func (c *console) protect(next http.Handler) http.Handler {
	next = http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(next), maxBodyBytes)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if cause := recover(); cause != nil {
				// The value might quote a payload; its type cannot.
				c.log.Warn("panic", "panic in the console", "type", fmt.Sprintf("%T", cause), "stack", string(debug.Stack()))
				http.Error(w, errInternal.message, errInternal.status)
			}
		}()
		for name, value := range safetyHeaders {
			w.Header().Set(name, value)
		}
		next.ServeHTTP(w, r)
	})
}

// isFromElsewhere reports whether another site made a browser send the request.
func isFromElsewhere(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}

// sendPayload sends bytes that a client published. They must never run as a page.
func sendPayload(w http.ResponseWriter, mediaType string, payload []byte) {
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Security-Policy", "default-src 'none'; sandbox")
	_, _ = w.Write(payload) // the client has gone
}

// turns keeps one user's previews from taking the processors that messages need.
type turns struct {
	mu     sync.Mutex
	byUser map[string]*turnstile
}

type turnstile struct {
	working chan struct{}
	users   int // requests that work or wait
}

// take runs work when it is the user's turn, unless ctx ends first.
func (t *turns) take(ctx context.Context, user string, work func()) {
	t.mu.Lock()
	if t.byUser == nil {
		t.byUser = map[string]*turnstile{}
	}
	if t.byUser[user] == nil {
		t.byUser[user] = &turnstile{working: make(chan struct{}, requestsPerUser)}
	}
	gate := t.byUser[user]
	gate.users++
	t.mu.Unlock()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if gate.users--; gate.users == 0 {
			delete(t.byUser, user)
		}
	}()

	select {
	case gate.working <- struct{}{}:
		defer func() { <-gate.working }()
		work()
	case <-ctx.Done():
	}
}
