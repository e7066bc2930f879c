package nodesync

import (
	"context"
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

const (
	// maxRounds is how often a joining node fetches the records while another has different ones.
	maxRounds = 5
	// A fetch finds what the upstream has lost, or failed to send. It is repeated
	// sooner while nodes differ.
	fetchInterval, soonerFetch = 5 * time.Minute, 5 * time.Second
)

// join takes what the upstream holds, and then checks it against the nodes that are
// there. So an upstream that has an old copy of a record, or none, misleads no new node.
func (c *connection) join(ctx context.Context) error {
	if err := c.subscribe(ctx, anyStatus); err != nil {
		return err
	}
	if err := c.fetch(ctx); err != nil {
		return err
	}
	c.update()
	c.started()
	c.announce()
	if err := c.awaitUpstream(ctx, func() bool { return c.statusBack }); errors.Is(err, client.ErrSilent) {
		return errNoEcho
	} else if err != nil {
		return err
	}
	c.exchanging = true
	if err := c.work(ctx, nodeTime, c.nodes.allPresent); err != nil {
		return err
	}
	for round := 1; c.differs(); round++ {
		if err := c.work(ctx, nodeTime, func() bool { return !c.differs() }); err != nil || !c.differs() {
			return err
		}
		if round == maxRounds {
			c.log.Warn("another node has other records, and they do not arrive; going on with what the upstream holds")
			return nil
		}
		if err := c.fetch(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c *connection) differs() bool { return c.nodes.anyDiffers(c.records.Digests()) }

// serve keeps the records in step, and answers CatchUp.
func (c *connection) serve(ctx context.Context) error {
	lastFetch, lastPing, lastAgreed := time.Now(), time.Now(), time.Now()
	for {
		if !c.differs() {
			lastAgreed = time.Now()
		}
		var waiters chan chan context.Context
		if c.updateErr == nil {
			c.succeed()
			waiters = c.waiters
		}
		var err error
		select {
		case answer := <-waiters:
			err = c.confirm(ctx, answer)
		default:
			// The longer nodes have differed, the less another fetch will help.
			if since := time.Since(lastFetch); since > fetchInterval || time.Since(lastAgreed) > soonerFetch && since > time.Since(lastAgreed)/2 {
				err, lastFetch = c.fetch(ctx), time.Now()
			} else if time.Since(lastPing) > min(pingInterval, c.conn.KeepAlive/2) {
				err, lastPing = c.ping(ctx), time.Now()
			} else {
				err = c.work(ctx, tickInterval, func() bool { return false })
			}
		}
		if err != nil {
			return err
		}
	}
}

// confirm answers a call of CatchUp. The ping shows that the connection has not died unnoticed.
func (c *connection) confirm(ctx context.Context, answer chan<- context.Context) error {
	defer close(answer)
	if err := c.ping(ctx); err != nil {
		return err
	}
	if c.update(); c.updateErr == nil {
		if c.upToDate == nil || c.upToDate.Err() != nil {
			c.upToDate, c.endUpToDate = context.WithCancel(context.Background())
		}
		answer <- c.upToDate
	}
	return nil
}

// fetch has the upstream send all the records that it holds. At QoS 0 they pass no
// queue and no cluster's log. What gets lost shows in the nodes' digests.
func (c *connection) fetch(ctx context.Context) error {
	c.outbox.beginFetch()
	for shard := range shards {
		if err := c.subscribe(ctx, c.keys.shardFilter(shard)); err != nil {
			return err
		}
	}
	if err := c.ping(ctx); err != nil {
		return err
	}
	c.outbox.endFetch()
	return nil
}
