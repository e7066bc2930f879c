package bridge

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	firstDelay = 100 * time.Millisecond
	// A connection that outlives the longest delay counts as having worked.
	longestDelay = 10 * time.Second
)

// run tries the addresses in turn, and waits a little longer after each round.
func (b *Bridge) run(ctx context.Context) {
	delay := firstDelay
	for {
		reached := false
		for _, address := range b.dialer.addresses {
			upToDate, err := b.awaitRules(ctx)
			if err != nil {
				return
			}
			conn, err := b.dialer.dial(ctx, address)
			if err != nil {
				if ctx.Err() != nil {
					return
				}
				b.report.unavailable(address, err)
				continue
			}
			reached = true
			if b.use(ctx, upToDate, conn) {
				delay = firstDelay
			}
			if ctx.Err() != nil {
				return
			}
		}
		if !reached {
			b.hangUps.brokerWasDown()
			clear(b.filterHangUps)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay/2 + rand.N(delay/2)): //nolint:gosec // jitter keeps nodes from reconnecting in step
			delay = min(2*delay, longestDelay)
		}
	}
}

var errOutOfStep = errors.New("waiting for upstream.sync to catch up with other nodes")

// awaitRules keeps messages from crossing under rules that another node has changed.
func (b *Bridge) awaitRules(ctx context.Context) (upToDate context.Context, err error) {
	if b.catchUp == nil {
		return ctx, nil
	}
	return b.catchUp(ctx)
}

// use serves a connection until it ends, and reports whether to make the next without delay.
func (b *Bridge) use(ctx, upToDate context.Context, conn upstreamConn) bool {
	began := time.Now()
	c := newConnection(b, conn)
	wanted, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(upToDate, cancel)()
	err := c.run(wanted)
	if ctx.Err() != nil {
		return false
	}
	if upToDate.Err() != nil {
		err = errOutOfStep
	}
	b.link.Rewind()
	b.report.lost(conn.address, err)
	return c.findCause(err) || time.Since(began) > longestDelay
}

// findCause works out what the upstream may have hung up on. It reports whether the
// next connection will do something differently.
func (c *connection) findCause(err error) bool {
	if mayBeRefusal(err) {
		c.hangUps.qos0.noteHangUp()
		if c.checking != nil {
			c.hangUps.failedCheck(c.checking)
			c.report.skipped("out", c.checking.Topic, errHangsUp)
			return true
		}
		if c.subscribing != "" {
			c.filterHangUps[c.subscribing] = filterHangUps{count: c.filterHangUps[c.subscribing].count + 1, last: time.Now()}
		}
	}
	return c.hangUps.connectionEnded(err, c.inFlight.list())
}

// guarded turns a panic into an error, so that it costs one connection only.
func guarded(ctx context.Context, task func(context.Context) error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v", r)
		}
	}()
	return task(ctx)
}
