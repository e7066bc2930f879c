package influx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"time"
)

// Status is the health of the connection, for the console and for metrics.
type Status struct {
	Healthy bool
	// Problem says what is wrong. It holds no payload and no credential.
	Problem string
	// Queued, Written and Dropped count points.
	Queued           int
	Written, Dropped uint64
}

// Status returns the state as of the latest requests.
func (c *Client) Status() Status {
	var s Status
	c.health.mu.Lock()
	s.Problem = c.health.problem()
	c.health.mu.Unlock()
	s.Healthy = s.Problem == ""
	s.Queued, s.Written, s.Dropped = c.queue.counts()
	return s
}

// Each activity fails and recovers by itself: a token may allow only writing.
type activity int

const (
	writing activity = iota
	reading
	polling
	activities
)

// health logs an outage once, and its end once.
type health struct {
	log *slog.Logger

	mu       sync.Mutex
	problems [activities]error
}

func (h *health) problem() string {
	if err := cmp.Or(h.problems[:]...); err != nil {
		return err.Error()
	}
	return ""
}

// report takes the result of a request.
func (h *health) report(a activity, err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.problem()
	h.problems[a] = err
	switch after := h.problem(); {
	case before == "" && after != "":
		h.log.Warn("InfluxDB is unavailable; messages flow, and points wait", "error", after)
	case before != "" && after == "":
		h.log.Info("InfluxDB is available again")
	}
}

// statusError is an answer other than success. It leaves out the server's own
// words, which can quote a payload.
type statusError struct {
	code       int
	retryAfter time.Duration
	refusal
}

func (e *statusError) Error() string {
	text := fmt.Sprintf("InfluxDB answered %d %s", e.code, http.StatusText(e.code))
	switch e.code {
	case http.StatusUnauthorized, http.StatusForbidden:
		return text + "; check the token, or the username and password, and their permissions"
	case http.StatusNotFound:
		return text + "; check the url, and that the database, or the org and bucket, exist"
	default:
		return text
	}
}

// withoutURL drops the address from a network error, as it holds the query.
func withoutURL(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("InfluxDB did not answer in time")
	}
	if urlError, ok := errors.AsType[*url.Error](err); ok {
		return urlError.Err
	}
	return err
}
