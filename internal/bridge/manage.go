package bridge

import (
	"context"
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
	if err := c.releaseEarly(ctx); err != nil {
		return err
	}
	// What the upstream queued comes first, or it could not be told from the replay.
	if err := c.takeQueued(ctx); err != nil {
		return err
	}
	if err := c.identify(ctx); err != nil {
		return err
	}
	wanted, _ := c.wantedFilters()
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
	if c.conn.protocol != bridge311 || c.echoes.absent.Load() || c.filterHangUps[versionTopic].count >= maxHangUps {
		return nil
	}
	version := filters{{Text: versionTopic}}
	if err := c.state.subscribing(ctx, c.conn.protocol, version); err != nil {
		return err
	}
	c.identifying.Store(true)
	defer c.identifying.Store(false)
	c.subscribing = versionTopic
	if _, err := c.subscribeBriefly(ctx, version); err != nil {
		return err
	}
	c.subscribing = ""
	return nil
}

func (c *connection) keepTime(ctx context.Context, refused filters) error {
	ticks := time.NewTicker(tickInterval)
	defer ticks.Stop()
	pings := time.NewTicker(c.conn.KeepAlive / 2)
	defer pings.Stop()
	retries := time.NewTicker(retryRefused)
	defer retries.Stop()
	var stalled stall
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
				c.state.setDrained(time.Now())
				err = stalled.check(c.inFlight.list())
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
	if err := c.passErasures(ctx); err != nil {
		return err
	}
	if err := c.seekMissing(ctx); err != nil {
		return err
	}
	return c.refreshRetained(ctx)
}

// stall notices a message that a live broker leaves unacknowledged.
type stall struct {
	oldest *outgoing
	pings  int
}

func (s *stall) check(inFlight []*outgoing) error {
	switch {
	case len(inFlight) == 0:
		*s = stall{}
	case inFlight[0] != s.oldest:
		*s = stall{oldest: inFlight[0]}
	default:
		if s.pings++; s.pings >= stalledPings {
			return errStalled
		}
	}
	return nil
}
