package bridge

import (
	"context"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// maxBrokenProbes stops the probing of a broker that hangs up on a subscription
// that it does not allow.
const maxBrokenProbes = 3

// confirm looks whether the upstream holds the retained messages that we wrote.
func (c *connection) confirm(ctx context.Context) error {
	c.inbound.Lock()
	topics := c.retained.unconfirmed
	c.retained.unconfirmed = nil
	c.inbound.Unlock()
	return c.probe(ctx, topics)
}

// seekMissing deals with the replays that did not come. Time alone shows nothing:
// the line may stall, or the message wait at the end of a long queue.
func (c *connection) seekMissing(ctx context.Context) error {
	then := time.Now().Add(-replayGrace)
	if !c.awaitsSince(then) {
		return nil
	}
	caughtUp, err := c.catchUp(ctx)
	if err != nil {
		return err
	}
	if !caughtUp {
		then = time.Now().Add(-busyGrace)
	}
	return c.probe(ctx, c.overdue(then))
}

// probe asks for the retained messages of single topics.
func (c *connection) probe(ctx context.Context, topics []string) error {
	if c.brokenProbes >= maxBrokenProbes {
		return nil
	}
	granted := c.granted.Load()
	var passing routes
	for _, topic := range topics {
		own, ok := granted.find(topic)
		if !ok {
			passing = append(passing, filter{Text: topic})
		} else if err := c.ask(ctx, routes{own}, c.subscribe); err != nil {
			return err
		}
	}
	if err := c.state.subscribing(ctx, c.conn.protocol, passing); err != nil {
		return err
	}
	for filters := range slices.Chunk(passing, filtersPerRequest) {
		c.brokenProbes++
		if err := c.ask(ctx, filters, c.glance); err != nil {
			return err
		}
		c.brokenProbes = 0
	}
	return nil
}

func (c *connection) ask(ctx context.Context, topics routes, request func(context.Context, routes) ([]mqtt.Code, error)) error {
	c.inbound.Lock()
	for _, t := range topics {
		entry, _ := c.mirror.get(t.Text)
		c.retained.awaited[t.Text] = &awaited{digest: entry.digest, probed: true}
	}
	c.inbound.Unlock()

	codes, err := request(ctx, topics)
	if err != nil {
		return err
	}
	c.inbound.Lock()
	defer c.inbound.Unlock()
	for i, t := range topics {
		if codes[i].Failed() {
			delete(c.retained.awaited, t.Text)
		} else if a := c.retained.awaited[t.Text]; a != nil {
			a.asked = time.Now()
		}
	}
	return nil
}
