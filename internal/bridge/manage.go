package bridge

import (
	"context"
	"slices"
	"time"
)

const (
	tickInterval = 500 * time.Millisecond
	// A round trip that brings fewer messages than any broker's window holds shows
	// that none wait behind them.
	smallestWindow = 10
	catchUpTime    = 5 * time.Second
	retryRefused   = 10 * time.Second
	// stalledPings is how many pings the upstream may answer while one message waits.
	stalledPings = 3

	versionTopic = "$SYS/broker/version"
)

// manage brings the session up to date, lets the sender go, and then keeps time.
func (c *connection) manage(ctx context.Context) error {
	// What the upstream queued comes first, or it could not be told from the replay.
	if _, err := c.catchUp(ctx); err != nil {
		return err
	}
	if err := c.identify(ctx); err != nil {
		return err
	}
	wanted := c.routes.disjoint()
	if err := c.unsubscribe(ctx, c.state.stale(c.conn.protocol, wanted)); err != nil {
		return err
	}
	refused, err := c.join(ctx, wanted)
	if err != nil {
		return err
	}
	c.report.connected(c.conn)
	close(c.ready)
	return c.keepTime(ctx, refused)
}

// catchUp returns when the upstream has sent what it had waiting, or gives up after catchUpTime.
func (c *connection) catchUp(ctx context.Context) (caughtUp bool, err error) {
	var counted int64
	quiet := 0
	for deadline := time.Now().Add(catchUpTime); quiet < 2 && time.Now().Before(deadline); {
		if err := c.ping(ctx); err != nil {
			return false, err
		}
		now := c.deliveries.Load()
		if quiet++; now-counted >= smallestWindow {
			quiet = 0
		}
		counted = now
	}
	return quiet == 2, nil
}

// identify asks whether a broker that took the bridge level is Mosquitto. Some
// others take it and echo all the same.
func (c *connection) identify(ctx context.Context) error {
	if c.conn.protocol != bridge311 || c.echoes.absent.Load() {
		return nil
	}
	version := routes{{Text: versionTopic}}
	if err := c.state.subscribing(ctx, c.conn.protocol, version); err != nil {
		return err
	}
	c.identifying.Store(true)
	defer c.identifying.Store(false)
	_, err := c.glance(ctx, version)
	return err
}

// join subscribes to filters and takes their replay. It returns those that were refused.
func (c *connection) join(ctx context.Context, filters routes) (refused routes, err error) {
	c.state.setReplaying(true)
	if err := c.state.subscribing(ctx, c.conn.protocol, filters); err != nil {
		return nil, err
	}
	c.beginReplay(filters)
	var refusals []refusal
	for _, f := range filters {
		codes, err := c.subscribe(ctx, routes{f})
		switch {
		case err != nil:
			return nil, err
		case codes[0].Failed():
			refused, refusals = append(refused, f), append(refusals, refusal{f.Text, codes[0]})
		default:
			c.granted.Store(new(append(slices.Clone(*c.granted.Load()), f)))
		}
	}
	if _, err := c.catchUp(ctx); err != nil {
		return nil, err
	}
	c.endReplay()
	c.state.setReplaying(false)
	c.report.subscribed(refusals)
	return refused, nil
}

func (c *connection) keepTime(ctx context.Context, refused routes) error {
	ticks := time.NewTicker(tickInterval)
	defer ticks.Stop()
	pings := time.NewTicker(c.conn.KeepAlive / 2)
	defer pings.Stop()
	retries := time.NewTicker(retryRefused)
	defer retries.Stop()
	var oldest stall
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil
		case <-c.retained.wrote:
			err = c.confirm(ctx)
		case <-ticks.C:
			err = c.tick(ctx)
		case <-pings.C:
			if err = c.ping(ctx); err == nil {
				err = oldest.check(c.window.flights())
			}
		case <-retries.C:
			if len(refused) > 0 {
				refused, err = c.join(ctx, refused)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (c *connection) tick(ctx context.Context) error {
	if silent := c.echoes.tick(); silent && c.conn.protocol == bridge311 && !c.echoes.absent.Load() {
		// An echo that is merely slow has arrived by the time the upstream is caught up with.
		if _, err := c.catchUp(ctx); err != nil {
			return err
		}
		if c.echoes.tick() {
			c.echoes.absent.Store(true)
			c.echoes.reset()
		}
	}
	if err := c.seekMissing(ctx); err != nil {
		return err
	}
	return c.refreshRetained(ctx)
}

// stall notices a message that a live broker leaves unacknowledged.
type stall struct {
	flight *flight
	pings  int
}

func (s *stall) check(flights []*flight) error {
	switch {
	case len(flights) == 0:
		*s = stall{}
	case flights[0] != s.flight:
		*s = stall{flight: flights[0]}
	default:
		if s.pings++; s.pings >= stalledPings {
			return errStalled
		}
	}
	return nil
}
