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
			if !(&delivery{Client: c}).send(ctx, closing, encoded) {
				return
			}
		}
	}
}

// delivery is the sending of one batch. Sending twice does no harm, as a point
// merges with its equal.
type delivery struct {
	*Client
	refusals int
}

// send posts lines until the server takes or refuses them. It returns false if it had to give up.
func (d *delivery) send(ctx, closing context.Context, lines []line) bool {
	for wait := firstRetry; len(lines) > 0; wait = min(2*wait, maxRetry) {
		last := closing.Err() != nil
		var err error
		lines, err = d.post(ctx, lines)
		answer, _ := errors.AsType[*statusError](err)
		switch {
		case err == nil:
			d.health.report(writing, nil)
			d.queue.finish(len(lines), 0)
			return true
		case answer.is(http.StatusBadRequest, http.StatusUnprocessableEntity, http.StatusRequestEntityTooLarge):
			d.health.report(writing, nil)
			for _, part := range d.rescue(lines, answer) {
				if !d.send(ctx, closing, part) {
					return false
				}
			}
			return true
		}
		d.health.report(writing, err)
		if last {
			return false
		}
		sleep(closing, answer.atLeast(wait))
	}
	return true
}

// post sends the lines that have not been erased meanwhile, and returns those.
func (c *Client) post(ctx context.Context, lines []line) ([]line, error) {
	c.posting.Lock()
	defer c.posting.Unlock()
	waiting := len(lines)
	lines = slices.DeleteFunc(lines, func(l line) bool { return c.isErased(l.owner, l.topic, l.time) })
	if c.queue.withdraw(waiting - len(lines)); len(lines) == 0 {
		return nil, nil
	}
	texts := make([]string, len(lines))
	for i, l := range lines {
		texts[i] = l.text
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return lines, fromLibrary(c.writer.WriteRecord(ctx, texts...))
}

// fromLibrary turns the library's error, which can quote a payload, into one that cannot.
func fromLibrary(err error) error {
	if answer, ok := errors.AsType[*influxhttp.Error](err); ok && answer.StatusCode != 0 {
		return &statusError{answer.StatusCode, time.Duration(answer.RetryAfter) * time.Second, readRefusal(answer.Message)}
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
