package influx

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// UseErasures makes the client neither write nor give back a point from up to the time
// that erasedUntil returns, which is zero for none. Call it before any other method.
func (c *Client) UseErasures(erasedUntil func(owner, topic string) time.Time) {
	c.erasedUntil = erasedUntil
}

func (c *Client) isErased(owner, topic string, at time.Time) bool {
	until := c.erasedUntil(owner, topic)
	return !until.IsZero() && !at.After(until)
}

// clearingDelay is how long after an erasure its clearings may come from another node.
const clearingDelay = 2 * time.Second

// isShown leaves out those clearings too, so that an erased topic has no history at all.
func (c *Client) isShown(p history.Point) bool {
	if len(p.Payload) == 0 {
		p.Time = p.Time.Add(-clearingDelay)
	}
	return !c.isErased(p.Owner, p.Topic, p.Time)
}

// unerased returns the part of a range that a topic can have points in.
func (c *Client) unerased(owner, topic string, from, before time.Time) timeRange {
	r := timeRange{from, before}.within(allTime())
	return r.within(timeRange{c.erasedUntil(owner, topic).Add(1), before})
}

// Delete removes an owner's points on the topics that match, up to a time. They
// must count as erased already, so that none is written afterwards.
func (c *Client) Delete(ctx context.Context, owner string, matches func(topic string) bool, until time.Time) error {
	c.posting.Lock()
	r := timeRange{allTime().from, until.Add(1)}
	c.posting.Unlock() // a write that began before the erasure has ended

	fits := func(p history.Point) bool { return matches(p.Topic) }
	topics, err := c.topicsIn(ctx, owner, r, fits)
	if err != nil || len(topics) == 0 {
		return err
	}
	for _, topic := range topics {
		if err := c.deleteSeries(ctx, owner, topic, r); isFinal(err) {
			return fmt.Errorf("%w: %w", history.ErrCannotDelete, err)
		} else if err != nil {
			return err
		}
	}
	if topics, err = c.topicsIn(ctx, owner, r, fits); err == nil && len(topics) > 0 {
		return fmt.Errorf("%w: they are still there after it said so", history.ErrCannotDelete)
	}
	return err
}

// isFinal tells a server that will not delete from one that is in trouble.
func isFinal(err error) bool {
	_, refused := errors.AsType[queryError](err)
	answer, _ := errors.AsType[*statusError](err)
	return refused || answer.is(http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden,
		http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented)
}

func (c *Client) deleteSeries(ctx context.Context, owner, topic string, r timeRange) error {
	ctx, cancel := context.WithTimeout(ctx, historyTimeout)
	defer cancel()
	if c.isV1 {
		statement := fmt.Sprintf(`DELETE FROM "%s" WHERE %s AND %s`, measurement, seriesOf(owner, topic), r)
		return c.run(ctx, http.MethodPost, url.Values{"q": {statement}}, func(*series) error { return nil })
	}
	body, err := json.Marshal(struct {
		Start     time.Time `json:"start"`
		Stop      time.Time `json:"stop"` // included
		Predicate string    `json:"predicate"`
	}{
		r.from.UTC(), r.before.Add(-1).UTC(),
		fmt.Sprintf(`_measurement="%s" AND owner=%s AND topic=%s`, measurement, queryField(encodeName(owner)), queryField(encodeName(topic))),
	})
	if err != nil {
		return err
	}
	address := c.base.JoinPath("api/v2/delete")
	address.RawQuery = url.Values{"org": {c.org}, "bucket": {c.database}}.Encode()
	refused := c.service.DoPostRequest(ctx, address.String(), bytes.NewReader(body),
		func(r *http.Request) { r.Header.Set("Content-Type", "application/json") },
		func(r *http.Response) error { return r.Body.Close() })
	if refused != nil {
		return fromLibrary(refused)
	}
	return nil
}
