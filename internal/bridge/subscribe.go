package bridge

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

// filterBlockTime is how long a filter on which the upstream keeps hanging up is left out.
const filterBlockTime = 10 * time.Minute

var errFilterHangsUp = errors.New("it makes the broker end the connection")

// filterHangUps counts the connections in a row that ended during one SUBSCRIBE.
type filterHangUps struct {
	count int
	last  time.Time
}

// refusal is a subscription that the upstream did not grant.
type refusal struct {
	filter
	reason error
}

// wantedFilters fits the incoming filters to what the upstream has stated.
func (c *connection) wantedFilters() (wanted filters, impossible []refusal) {
	for _, f := range c.incoming {
		if f.QoS = min(f.QoS, c.conn.MaxQoS); c.conn.Wildcards || !strings.ContainsAny(f.Text, "+#") {
			wanted = append(wanted, f)
		} else {
			impossible = append(impossible, refusal{f, client.CodeError(mqtt.WildcardsNotSupported)})
		}
	}
	return wanted.disjoint(), impossible
}

// subscribeEach subscribes to filters and takes their replay. It returns those that were refused.
func (c *connection) subscribeEach(ctx context.Context, list filters) (refused filters, err error) {
	c.state.setReplaying(true)
	if err := c.state.subscribing(ctx, c.conn.protocol, list); err != nil {
		return nil, err
	}
	c.retained.BeginReplay(list.cover)
	_, refusals := c.wantedFilters()
	for _, f := range list {
		asked, reason, err := c.subscribeTo(ctx, f)
		switch {
		case err != nil:
			return nil, err
		case reason != nil:
			refused, refusals = append(refused, f), append(refusals, refusal{f, reason})
		default:
			c.granted.Store(new(append(slices.Clone(*c.granted.Load()), asked)))
		}
	}
	if _, err := c.drainUpstream(ctx); err != nil {
		return nil, err
	}
	c.retained.EndReplay(c.granted.Load().cover)
	c.state.setReplaying(false)
	c.report.subscribed(refusals)
	return refused, nil
}

// subscribeTo falls back from QoS 2, on which some brokers hang up or stay silent.
func (c *connection) subscribeTo(ctx context.Context, f filter) (asked filter, reason, err error) {
	hangUps := c.filterHangUps[f.Text]
	if hangUps.count >= maxHangUps && time.Since(hangUps.last) < filterBlockTime {
		return f, errFilterHangsUp, nil
	}
	if hangUps.count >= maxHangUps-1 {
		f.QoS = min(f.QoS, 1)
	}
	c.subscribing = f.Text
	refusals, err := c.subscribe(ctx, filters{f})
	if err != nil {
		return f, nil, err
	}
	c.subscribing = ""
	delete(c.filterHangUps, f.Text)
	if f.QoS == 2 && errors.Is(refusals[0], errIgnored) {
		return c.subscribeTo(ctx, filter{Text: f.Text, QoS: 1})
	}
	return f, refusals[0], nil
}
