package influx

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

const (
	// pagePoints keeps each query short, however slowly its points are taken.
	pagePoints = 10_000
	// chunkPoints of the largest payloads fit in maxChunkBytes, even if JSON escapes every byte.
	chunkPoints = 150
)

var errEnough = errors.New("no more points are wanted")

// Points implements [history.Reader].
func (c *Client) Points(ctx context.Context, owner, topic string, from, before time.Time) iter.Seq2[history.Point, error] {
	return func(yield func(history.Point, error) bool) {
		left := c.unerased(owner, topic, from, before)
		err := left.inParts(oldestFirst, func(part timeRange) error {
			for !part.within(left).isEmpty() {
				rest, err := c.page(ctx, owner, topic, part.within(left), yield)
				if err != nil {
					return err
				}
				left.from = rest
			}
			return nil
		})
		if err != nil && !errors.Is(err, errEnough) {
			yield(history.Point{}, err)
		}
	}
}

// page yields the first points of a range, and returns where the rest begins.
func (c *Client) page(ctx context.Context, owner, topic string, r timeRange, yield func(history.Point, error) bool) (rest time.Time, err error) {
	ctx, cancel := context.WithTimeout(ctx, historyTimeout)
	defer cancel()
	statement := fmt.Sprintf(`SELECT "%s" FROM "%s" WHERE %s AND %s ORDER BY time ASC LIMIT %d`, rawField, measurement, seriesOf(owner, topic), r, pagePoints)
	count := 0
	err = c.run(ctx, http.MethodGet, url.Values{"q": {statement}, "chunk_size": {strconv.Itoa(chunkPoints)}}, func(s *series) error {
		for _, row := range s.Values {
			p, err := readPoint(owner, topic, row)
			if err != nil {
				return err
			}
			if count, rest = count+1, p.Time.Add(1); c.isShown(p) && !yield(p, nil) {
				return errEnough
			}
		}
		return nil
	})
	if count < pagePoints {
		rest = r.before
	}
	return rest, err
}

func readPoint(owner, topic string, row []json.RawMessage) (history.Point, error) {
	var at int64
	var raw string
	err := scan(row, &at, &raw)
	return history.Point{Topic: topic, Owner: owner, Payload: []byte(decode(raw)), Time: time.Unix(0, at)}, err
}

// Topics implements [history.Reader].
func (c *Client) Topics(ctx context.Context, owner string) ([]string, error) {
	return c.topicsIn(ctx, owner, allTime(), c.isShown)
}

// topicsIn returns the sorted topics whose newest point in a range counts.
func (c *Client) topicsIn(ctx context.Context, owner string, r timeRange, counts func(history.Point) bool) ([]string, error) {
	topics := map[string]bool{}
	err := r.inParts(newestFirst, func(r timeRange) error {
		return c.newest(ctx, `"owner" = `+queryValue(owner)+" AND "+r.String(), func(p history.Point) {
			if counts(p) {
				topics[p.Topic] = true
			}
		})
	})
	return slices.Sorted(maps.Keys(topics)), err
}
