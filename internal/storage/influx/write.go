package influx

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	influxhttp "github.com/influxdata/influxdb-client-go/v2/api/http"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

const (
	// gatherTime lets a batch build up.
	gatherTime = 200 * time.Millisecond
	firstRetry = 250 * time.Millisecond
	maxRetry   = 15 * time.Second
	// maxRetryAfter limits how long a server can ask us to stay away.
	maxRetryAfter = 5 * time.Minute
)

// writeQueued sends batches in order. Once closing has ended it stops at the
// first failure or the empty queue; when ctx ends, at once.
func (c *Client) writeQueued(ctx, closing context.Context) {
	var lines encoder
	for last := false; !last; {
		select {
		case <-c.queue.filled:
			sleep(closing, gatherTime)
		case <-closing.Done():
		}
		last = closing.Err() != nil
		// What arrives after the queue was emptied signals again, and gathers.
		for more := true; more; {
			var batch []history.Point
			batch, more = c.queue.take()
			encoded := lines.encodeAll(batch)
			if skipped := len(batch) - len(encoded); skipped > 0 {
				c.queue.finish(0, skipped)
				c.limited.Warn("", "topics that are too long for InfluxDB are not recorded", "max_bytes", maxTagBytes)
			}
			if !c.deliver(ctx, closing, encoded) {
				return
			}
		}
	}
}

// deliver sends lines until the server takes or rejects them. Sending twice does
// no harm, as a point replaces its equal. It returns false if it had to give up.
func (c *Client) deliver(ctx, closing context.Context, lines []string) bool {
	for wait := firstRetry; len(lines) > 0; wait = min(2*wait, maxRetry) {
		last := closing.Err() != nil
		err := c.post(ctx, lines)
		answer, _ := errors.AsType[*statusError](err)
		switch {
		case err == nil:
			c.health.report(writing, nil)
			c.queue.finish(len(lines), 0)
			return true
		case answer.is(http.StatusRequestEntityTooLarge) && len(lines) > 1:
			half := len(lines) / 2
			return c.deliver(ctx, closing, lines[:half]) && c.deliver(ctx, closing, lines[half:])
		case answer.is(http.StatusBadRequest, http.StatusUnprocessableEntity, http.StatusRequestEntityTooLarge):
			c.health.report(writing, nil)
			c.queue.finish(0, len(lines))
			c.limited.Warn("", "InfluxDB rejected some or all points of a batch; its own log says why", "points", len(lines), "error", err)
			return true
		}
		c.health.report(writing, err)
		if last {
			return false
		}
		sleep(closing, answer.atLeast(wait))
	}
	return true
}

func (c *Client) post(ctx context.Context, lines []string) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	err := c.writer.WriteRecord(ctx, lines...)
	if answer, ok := errors.AsType[*influxhttp.Error](err); ok && answer.StatusCode != 0 {
		return &statusError{code: answer.StatusCode, retryAfter: time.Duration(answer.RetryAfter) * time.Second}
	}
	return withoutURL(err)
}

func (e *statusError) is(codes ...int) bool { return e != nil && slices.Contains(codes, e.code) }

// atLeast returns the longer of wait and what the server asked for.
func (e *statusError) atLeast(wait time.Duration) time.Duration {
	if e == nil {
		return wait
	}
	return max(wait, min(e.retryAfter, maxRetryAfter))
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
