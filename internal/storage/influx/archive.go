package influx

import (
	"context"
	"fmt"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/window"
)

// historyTimeout is generous, as these queries can cross years of data.
const historyTimeout = 5 * time.Minute

// Latest implements [history.Archive].
func (c *Client) Latest(ctx context.Context, visit func(history.Point)) error {
	// With a single selector, the time column is the time of the point.
	const statement = `SELECT last("` + rawField + `") FROM "` + measurement + `" GROUP BY "topic", "owner"`
	return c.read(ctx, statement, func(s *series) error {
		for _, row := range s.Values {
			var at int64
			var raw string
			if err := scan(row, &at, &raw); err != nil {
				return err
			}
			visit(history.Point{
				Topic: decode(s.Tags["topic"]), Owner: decode(s.Tags["owner"]),
				Payload: []byte(decode(raw)), Time: time.Unix(0, at),
			})
		}
		return nil
	})
}

// Buckets implements [history.Archive]. The server does the summing, so a month
// of readings costs some sixty rows.
func (c *Client) Buckets(ctx context.Context, span history.Span) (buckets []window.Bucket, err error) {
	err = c.read(ctx, bucketsQuery(span), func(s *series) error {
		for _, row := range s.Values {
			var b window.Bucket
			var start, texts, bools int64
			if err := scan(row, &start, &b.Count, &b.Numbers, &texts, &bools, &b.Sum, &b.Min, &b.Max); err != nil {
				return err
			}
			if len(span.Path) > 0 { // or else each payload counts
				b.Count = b.Numbers + texts + bools
			}
			b.Last = min(start+int64(span.Width), span.Before.UnixNano()) - 1
			if b.Count > 0 {
				buckets = append(buckets, b)
			}
		}
		return nil
	})
	return buckets, err
}

func bucketsQuery(span history.Span) string {
	path := joinPath(span.Path)
	return fmt.Sprintf(`SELECT count("%s") AS "points", count(%s) AS "numbers", count(%s) AS "texts", count(%s) AS "bools", `+
		`sum(%[2]s), min(%[2]s), max(%[2]s) FROM "%[5]s" WHERE "topic" = %s AND "owner" = %s AND time >= '%s' AND time < '%s' `+
		`GROUP BY time(%du) fill(none)`,
		rawField, queryField(fieldKey(path, "")), queryField(fieldKey(path, textSuffix)), queryField(fieldKey(path, boolSuffix)),
		measurement, queryValue(span.Topic), queryValue(span.Owner),
		span.From.UTC().Format(time.RFC3339Nano), span.Before.UTC().Format(time.RFC3339Nano), span.Width.Microseconds())
}

// read is a query of our own, whose every failure tells of the server's health.
func (c *Client) read(ctx context.Context, statement string, visit func(*series) error) error {
	err := c.query(ctx, historyTimeout, statement, visit)
	c.health.report(reading, err)
	return err
}
