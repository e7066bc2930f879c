package bridge

import (
	"context"
	"slices"
	"time"
)

const (
	tickInterval = 500 * time.Millisecond
	// A round trip that brings fewer messages than any broker sends unacknowledged
	// shows that none wait behind them.
	fewMessages  = 10
	drainTime    = 5 * time.Second
	retryRefused = 10 * time.Second
	// stalledPings is how many pings the upstream may answer while one message waits.
	stalledPings = 3

	versionTopic = "$SYS/broker/version"
)

// manage brings the session up to date, lets the sender go, and then keeps time.
func (c *connection) manage(ctx context.Context) error {
	// What the upstream queued comes first, or it could not be told from the replay.
	if _, err := c.drainUpstream(ctx); err != nil {
		return err
	}
	if err := c.identify(ctx); err != nil {
		return err
	}
	wanted := c.incoming.disjoint()
	if err := c.unsubscribe(ctx, c.state.stale(c.conn.protocol, wanted)); err != nil {
		return err
	}
	refused, err := c.subscribeEach(ctx, wanted)
	if err != nil {
		return err
	}
	c.report.connected(c.conn)
	close(c.ready)
	return c.keepTime(ctx, refused)
}

// drainUpstream returns when the upstream has sent what it had waiting, or gives up after drainTime.
func (c *connection) drainUpstream(ctx context.Context) (drained bool, err error) {
	var counted int64
	quiet := 0
	for deadline := time.Now().Add(drainTime); quiet < 2 && time.Now().Before(deadline); {
		if err := c.ping(ctx); err != nil {
			return false, err
		}
		now := c.deliveries.Load()
		if quiet++; now-counted >= fewMessages {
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
	version := filters{{Text: versionTopic}}
	if err := c.state.subscribing(ctx, c.conn.protocol, version); err != nil {
		return err
	}
	c.identifying.Store(true)
	defer c.identifying.Store(false)
	_, err := c.subscribeBriefly(ctx, version)
	return err
}

// subscribeEach subscribes to filters and takes their replay. It returns those that were refused.
func (c *connection) subscribeEach(ctx context.Context, list filters) (refused filters, err error) {
	c.state.setReplaying(true)
	if err := c.state.subscribing(ctx, c.conn.protocol, list); err != nil {
		return nil, err
	}
	c.retained.BeginReplay(list.cover)
	var refusals []refusal
	for _, f := range list {
		codes, err := c.subscribe(ctx, filters{f})
		switch {
		case err != nil:
			return nil, err
		case codes[0].Failed():
			refused, refusals = append(refused, f), append(refusals, refusal{f.Text, codes[0]})
		default:
			c.granted.Store(new(append(slices.Clone(*c.granted.Load()), f)))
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

func (c *connection) keepTime(ctx context.Context, refused filters) error {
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
		case <-c.retained.HasUnconfirmed():
			err = c.probe(ctx, c.retained.TakeUnconfirmed())
		case <-ticks.C:
			err = c.tick(ctx)
		case <-pings.C:
			if err = c.ping(ctx); err == nil {
				err = oldest.check(c.inFlight.list())
			}
		case <-retries.C:
			if len(refused) > 0 {
				refused, err = c.subscribeEach(ctx, refused)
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
		if _, err := c.drainUpstream(ctx); err != nil {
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
	flight *outgoing
	pings  int
}

func (s *stall) check(flights []*outgoing) error {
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
