package bridge

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

// Status is the bridge's health. It holds no credentials.
type Status struct {
	Connected bool
	Since     time.Time // when Connected last changed
	URL       string    // in use, or tried last
	ClientID  string
	// Error says why there is no connection, or which subscriptions the upstream refused.
	Error   string
	Backlog int
	// Counts of messages since the start. Skipped ones were refused by either side.
	Sent, Received, Skipped uint64
}

// Status returns the bridge's health at this moment.
func (b *Bridge) Status() Status {
	r := b.report
	r.mu.Lock()
	s := r.status
	r.mu.Unlock()
	s.Backlog = b.link.Backlog()
	s.Sent, s.Received, s.Skipped = r.sent.Load(), r.received.Load(), r.skips.Load()
	return s
}

// reporter keeps the status and the log in step, and says each thing once.
type reporter struct {
	log     *slog.Logger
	limited *ratelog.Logger

	sent, received, skips atomic.Uint64

	mu       sync.Mutex
	status   Status
	failures map[string]string // the last one logged, by URL
	refusals []string
}

func (r *reporter) connected(conn upstreamConn) {
	address := conn.address
	r.mu.Lock()
	defer r.mu.Unlock()
	r.status.Connected, r.status.Since, r.status.URL = true, time.Now(), address.String()
	delete(r.failures, address.String())
	r.log.Info("upstream connected", "url", address.String(), "mqtt", conn.protocol.String(),
		"client_id", r.status.ClientID, "resumed", conn.SessionPresent)
}

func (r *reporter) unavailable(address client.Address, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fail("upstream unavailable", address, err)
}

func (r *reporter) lost(address client.Address, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.status.Connected {
		r.status.Connected, r.status.Since = false, time.Now()
	}
	r.fail("upstream lost", address, err)
}

func (r *reporter) fail(msg string, address client.Address, err error) {
	url, text := address.String(), err.Error()
	r.status.URL, r.status.Error = url, text
	if r.failures[url] != text {
		r.failures[url] = text
		r.log.Warn(msg, "url", url, "error", text)
	}
}

// subscribed takes all the refusals that are in force.
func (r *reporter) subscribed(refusals []refusal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var texts []string
	for _, f := range refusals {
		text := fmt.Sprintf("the subscription to %q was refused: %v", f.Text, f.reason)
		if !slices.Contains(r.refusals, text) {
			r.log.Warn("upstream refused a subscription", "filter", f.Text, "reason", f.reason.Error())
		}
		texts = append(texts, text)
	}
	r.refusals, r.status.Error = texts, strings.Join(texts, "; ")
}

func (r *reporter) skipped(direction, topic string, reason error) {
	r.skips.Add(1)
	r.limited.Warn(direction+topic, "upstream message skipped", "direction", direction, "topic", topic, "reason", reason.Error())
}
