package influx

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"time"

	"github.com/mqttguard/mqttguard/config"
)

// Source is a query that is polled for context.NAME.
type Source struct {
	client *Client
	config config.Source
}

// Source returns the provider for a configured query.
func (c *Client) Source(cfg config.Source) *Source { return &Source{client: c, config: cfg} }

// Interval is the time between two polls.
func (s *Source) Interval() time.Duration { return s.config.Every }

// Poll returns the newest row of the result: a bare value if it has one column
// besides the time, and otherwise an object. It returns nothing for no row.
func (s *Source) Poll(ctx context.Context) ([]byte, error) {
	var newest newestRow
	err := s.client.query(ctx, requestTimeout, s.config.Query, newest.take)
	if _, refused := errors.AsType[queryError](err); refused || errors.Is(err, errSeveralSeries) {
		s.client.health.report(polling, nil) // the fault is this query's, and its caller logs it
	} else {
		s.client.health.report(polling, err)
	}
	if err != nil {
		return nil, err
	}
	return newest.value()
}

var errSeveralSeries = errors.New("the query returns several series; select one with WHERE in place of GROUP BY")

type newestRow struct {
	series  *series
	time    int64
	columns map[string]json.RawMessage
}

func (n *newestRow) take(s *series) error {
	if n.series != nil && (n.series.Name != s.Name || !maps.Equal(n.series.Tags, s.Tags)) {
		return errSeveralSeries
	}
	n.series = s
	for _, row := range s.Values {
		columns := map[string]json.RawMessage{}
		for i, value := range row[:min(len(row), len(s.Columns))] {
			columns[s.Columns[i]] = value
		}
		var at int64
		_ = json.Unmarshal(columns["time"], &at) // without times, the last row wins
		delete(columns, "time")
		if n.columns == nil || at >= n.time {
			n.time, n.columns = at, columns
		}
	}
	return nil
}

func (n *newestRow) value() ([]byte, error) {
	if len(n.columns) > 1 {
		return json.Marshal(n.columns)
	}
	for _, only := range n.columns {
		if string(only) != "null" {
			return only, nil
		}
	}
	return nil, nil
}
