package bridge

import (
	"context"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
)

// maxBrokenProbes stops the probing of a broker that hangs up on a subscription
// that it does not allow.
const maxBrokenProbes = 3

// seekMissing deals with the retained messages that a replay did not bring. Time alone
// shows nothing: the line may stall, or the message wait at the end of a long queue.
func (c *connection) seekMissing(ctx context.Context) error {
	then := time.Now().Add(-retained.ReplayGrace)
	if !c.retained.AwaitsSince(then) {
		return nil
	}
	drained, err := c.drainUpstream(ctx)
	if err != nil {
		return err
	}
	if !drained {
		then = time.Now().Add(-retained.BusyGrace)
	}
	return c.probe(ctx, c.retained.GiveUp(then))
}

// probe asks for the retained messages of single topics.
func (c *connection) probe(ctx context.Context, topics []string) error {
	if c.brokenProbes >= maxBrokenProbes {
		return nil
	}
	granted := c.granted.Load()
	var temporary filters
	for _, topic := range topics {
		own, ok := granted.find(topic)
		if !ok {
			temporary = append(temporary, filter{Text: topic})
		} else if err := c.probeWith(ctx, filters{own}, c.subscribe); err != nil {
			return err
		}
	}
	if err := c.state.subscribing(ctx, c.conn.protocol, temporary); err != nil {
		return err
	}
	for some := range slices.Chunk(temporary, filtersPerRequest) {
		c.brokenProbes++
		if err := c.probeWith(ctx, some, c.subscribeBriefly); err != nil {
			return err
		}
		c.brokenProbes = 0
	}
	return nil
}

func (c *connection) probeWith(ctx context.Context, topics filters, subscribe func(context.Context, filters) ([]error, error)) error {
	for _, t := range topics {
		c.retained.BeginProbe(t.Text)
	}
	refusals, err := subscribe(ctx, topics)
	if err != nil {
		return err
	}
	for i, t := range topics {
		c.retained.EndProbe(t.Text, refusals[i] == nil)
	}
	return nil
}

// refreshRetained subscribes again if the Reconciler needs a new replay.
func (c *connection) refreshRetained(ctx context.Context) error {
	if !c.retained.BeginRefresh() {
		return nil
	}
	for _, f := range *c.granted.Load() {
		if _, err := c.subscribe(ctx, filters{f}); err != nil {
			return err
		}
	}
	return nil
}
