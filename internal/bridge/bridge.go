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
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

// Link is the bridge's session in our own broker: a *delivery.Link.
type Link interface {
	Next(ctx context.Context) (delivery.Outgoing, error)
	Done(seq uint64)
	Rewind()
	Backlog() int
	WithdrawClearings(matches func(topic string) bool)
	retained.Local
}

// Options are what a Bridge works with.
type Options struct {
	Upstream      config.Upstream
	Link          Link // made with the Filters of Upstream
	DB            *bbolt.DB
	MaxPacketSize int // larger messages from the upstream are skipped
	Log           *slog.Logger
	// CatchUp, unless nil, is called before each connection, and returns once the
	// rules of the other nodes are in force. The connection ends with its context.
	CatchUp func(context.Context) (upToDate context.Context, err error)
	// ErasedSince, unless nil, returns nil if nobody has erased anything after a time.
	ErasedSince func(time.Time) ErasedSince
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

	catchUp     func(context.Context) (context.Context, error)
	erasedSince func(time.Time) ErasedSince
	secondDials atomic.Uint32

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
	link := &renamingLink{Link: o.Link, syncs: o.Upstream.Sync, report: report}
	link.in, link.out = renamings(o.Upstream.Topics)
	b := &Bridge{
		link: link, report: report, catchUp: o.CatchUp, erasedSince: o.ErasedSince, filterHangUps: map[string]filterHangUps{},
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

	if b.catchUp != nil {
		b.report.status.Error = errOutOfStep.Error()
	}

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
