// Package bridge exchanges messages with an upstream broker.
//
// It is one persistent MQTT session on each side: a Link in our own broker,
// whose queue is the backlog, and a client session in the upstream. A message
// is acknowledged to one side only once the other is answerable for it.
// Package retained keeps the retained messages of both sides alike.
package bridge

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

const (
	firstDelay = 100 * time.Millisecond
	// A connection that outlives the longest delay counts as having worked.
	longestDelay = 10 * time.Second
)

// Link is the bridge's session in our own broker: a *delivery.Link.
type Link interface {
	Next(ctx context.Context) (delivery.Outgoing, error)
	Done(seq uint64)
	Rewind()
	Backlog() int
	retained.Local
}

// Options are what a Bridge works with.
type Options struct {
	Upstream      config.Upstream
	Link          Link // made with the Filters of Upstream
	DB            *bbolt.DB
	MaxPacketSize int // larger messages from the upstream are skipped
	Log           *slog.Logger
}

// Bridge keeps a connection to the upstream, and what must outlive one.
type Bridge struct {
	link     *renamingLink
	dialer   *dialer
	incoming filters
	// trusted says that no constraint stands between the two sides.
	trusted bool

	state  *state
	mirror *retained.Mirror
	echoes *echoes

	// What connections have shown about the upstream.
	hangUps       hangUps
	lacking       lacking
	filterHangUps map[string]filterHangUps
	// brokenProbes counts connections in a row that ended during a probe.
	brokenProbes int

	report  *reporter
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start returns at once, and connects in the background for as long as it takes.
func Start(o Options) (*Bridge, error) {
	incoming, err := incomingFilters(o.Upstream.Topics)
	if err != nil {
		return nil, err
	}
	dialer, err := newDialer(o.Upstream, o.MaxPacketSize)
	if err != nil {
		return nil, err
	}
	report := &reporter{log: o.Log, limited: ratelog.New(o.Log), failures: map[string]string{}}
	link := &renamingLink{Link: o.Link, report: report}
	link.in, link.out = renamings(o.Upstream.Topics)
	b := &Bridge{
		link: link, report: report, filterHangUps: map[string]filterHangUps{},
		dialer: dialer, incoming: incoming, trusted: o.Upstream.As == "",
	}
	if b.state, b.mirror, b.echoes, err = openState(o.DB, o.Log); err != nil {
		return nil, err
	}
	if dialer.login.ClientID == "" {
		if dialer.login.ClientID, err = b.state.clientID(); err != nil {
			return nil, errors.Join(err, b.state.journal.Close())
		}
	}
	b.state.useRenaming(link.in, b.mirror)
	b.mirror.KeepOnly(func(remote string) bool {
		_, ok := b.incomingQoS(remote)
		return ok
	})
	b.report.status = Status{URL: dialer.addresses[0].String(), ClientID: dialer.login.ClientID, Since: time.Now()}

	ctx, stop := context.WithCancel(context.Background())
	b.stop = stop
	b.running.Go(func() { b.run(ctx) })
	b.running.Go(func() { b.mirror.SaveRegularly(ctx, b.state.journal) })
	return b, nil
}

// Close settles what is in flight, for at most settleTime, and disconnects.
// The Link must still be open.
func (b *Bridge) Close() error {
	b.stop()
	b.running.Wait()
	b.mirror.Save(b.state.journal)
	b.state.saveEchoes(b.echoes)
	return b.state.journal.Close()
}

// run tries the addresses in turn, and waits a little longer after each round.
func (b *Bridge) run(ctx context.Context) {
	delay := firstDelay
	for {
		reached := false
		for _, address := range b.dialer.addresses {
			conn, err := b.dialer.dial(ctx, address)
			if err != nil {
				if ctx.Err() != nil {
					return
				}
				b.report.unavailable(address, err)
				continue
			}
			reached = true
			if b.use(ctx, conn) {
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

// use serves a connection until it ends, and reports whether to make the next without delay.
func (b *Bridge) use(ctx context.Context, conn upstreamConn) bool {
	began := time.Now()
	c := newConnection(b, conn)
	err := c.run(ctx)
	if ctx.Err() != nil {
		return false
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
