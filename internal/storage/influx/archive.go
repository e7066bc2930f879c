package influx

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

const (
	// historyTimeout is generous, as these queries can cross years of data.
	historyTimeout = 5 * time.Minute
	// warmReach is how far back Latest looks on a server that limits a query's range.
	warmReach = 365 * 24 * time.Hour
)

// Latest implements [history.Archive].
func (c *Client) Latest(ctx context.Context, visit func(history.Point)) error {
	seen := map[[2]string]bool{}
	once := func(p history.Point) {
		key := [2]string{p.Owner, p.Topic}
		if !seen[key] && !c.isErased(p.Owner, p.Topic, p.Time) {
			visit(p)
		}
		seen[key] = true
	}
	err := c.newest(ctx, allTime().String(), once)
	if errors.Is(err, errTooWide) {
		recent := allTime()
		recent.from = time.Now().Add(-warmReach)
		err = recent.inParts(newestFirst, func(r timeRange) error { return c.newest(ctx, r.String(), once) })
	}
	return c.endWarmQuery(err)
}

// newest visits the newest point of each topic and owner, of those that fit a condition.
func (c *Client) newest(ctx context.Context, condition string, visit func(history.Point)) error {
	// With a single selector, the time column is the time of the point.
	statement := `SELECT last("` + rawField + `") FROM "` + measurement + `" WHERE ` + condition + ` GROUP BY "topic", "owner"`
	return c.query(ctx, historyTimeout, statement, func(s *series) error {
		for _, row := range s.Values {
			p, err := readPoint(decode(s.Tags["owner"]), decode(s.Tags["topic"]), row)
			if err != nil {
				return err
			}
			visit(p)
		}
		return nil
	})
}

// endWarmQuery reports a result. A range that cannot be made narrow enough is no
// error, as trying again would not help.
func (c *Client) endWarmQuery(err error) error {
	if errors.Is(err, errTooWide) {
		c.limited.Warn("", "older history is left out of the context", "error", err)
		err = nil
	}
	c.health.report(reading, err)
	return err
}

// Buckets implements [history.Archive]. The server does the summing, so a month
// of readings costs some sixty rows.
func (c *Client) Buckets(ctx context.Context, span history.Span) (buckets []window.Bucket, err error) {
	err = c.unerased(span.Owner, span.Topic, span.From, span.Before).inParts(oldestFirst, func(r timeRange) error {
		return c.query(ctx, historyTimeout, bucketsQuery(span, r), func(s *series) error {
			for _, row := range s.Values {
				var b window.Bucket
				var start, texts, bools int64
				if err := scan(row, &start, &b.Count, &b.Numbers, &texts, &bools, &b.Sum, &b.Min, &b.Max); err != nil {
					return err
				}
				if len(span.Path) > 0 { // or else each payload counts
					b.Count = b.Numbers + texts + bools
				}
				b.Last = min(start+int64(span.Width), r.before.UnixNano()) - 1
				if b.Count > 0 {
					buckets = append(buckets, b)
				}
			}
			return nil
		})
	})
	return buckets, c.endWarmQuery(err)
}

func bucketsQuery(span history.Span, r timeRange) string {
	path := joinPath(span.Path)
	return fmt.Sprintf(`SELECT count("%s") AS "points", count(%s) AS "numbers", count(%s) AS "texts", count(%s) AS "bools", `+
		`sum(%[2]s), min(%[2]s), max(%[2]s) FROM "%[5]s" WHERE %s AND %s GROUP BY time(%du) fill(none)`,
		rawField, queryField(fieldKey(path, "")), queryField(fieldKey(path, textSuffix)), queryField(fieldKey(path, boolSuffix)),
		measurement, seriesOf(span.Owner, span.Topic), r, span.Width.Microseconds())
}
