package nodesync

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

const (
	// tickInterval is how often changes are looked for, and those of others put in force.
	tickInterval = 50 * time.Millisecond
	// upstreamTime is how long the upstream may be silent while it owes an answer, and
	// nodeTime how long other nodes get for theirs.
	upstreamTime = 10 * time.Second
	nodeTime     = time.Second
	pingInterval = 5 * time.Second
)

// connection is one connection to the upstream. One goroutine does all but the reading.
type connection struct {
	*Sync
	conn    *client.Conn
	packets chan client.Packet
	readErr error // set before packets is closed
	ticks   *time.Ticker

	status     status // the last that we published
	statusBack bool   // the upstream has sent one of them back
	announced  time.Time
	pongs      int
	suback     *client.Packet
	lastRecord time.Time

	inbox []records.Copy // not yet in force
	// exchanging is false until the first fetch has shown what the upstream lacks.
	exchanging bool
	queue      []*entry
	ackDue     time.Time // zero unless a record awaits its PUBACK
	packetID   uint16

	updateErr   error // why the records are not all in force
	retryUpdate time.Time
	upToDate    context.Context
	endUpToDate context.CancelFunc
}

func newConnection(s *Sync, conn *client.Conn, id string) *connection {
	c := &connection{Sync: s, conn: conn, packets: make(chan client.Packet, 16), endUpToDate: func() {}}
	c.status = status{ID: id, Host: hostName(), Nonce: rand.Uint64() | 1} //nolint:gosec // it is sealed, and only has to be new
	s.nodes.connected(id, c.status.Nonce)
	return c
}

// run returns why the connection ended.
func (c *connection) run(ctx context.Context) error {
	var reading sync.WaitGroup
	reading.Go(c.read)
	c.ticks = time.NewTicker(tickInterval)
	defer func() {
		c.ticks.Stop()
		c.endUpToDate()
		c.conn.Close()
		for p := range c.packets {
			_ = c.handle(p) // the connection is ending anyway
		}
		reading.Wait()
		_ = c.records.Update(c.inbox...) // the next connection reports what fails
	}()
	if !c.conn.Retains || !c.conn.Wildcards {
		return errors.New("upstream.sync needs an upstream with retained messages and wildcards")
	}
	if err := c.join(ctx); err != nil {
		return err
	}
	return c.serve(ctx)
}

func (c *connection) read() {
	defer close(c.packets)
	for {
		p, err := c.conn.Read()
		if err != nil {
			c.readErr = err
			return
		}
		c.packets <- p
	}
}

func (c *connection) subscribe(ctx context.Context, filter string) error {
	c.suback = nil
	if err := c.conn.Send(client.Packet{Type: mqtt.TypeSubscribe, ID: c.nextID(), Filters: []mqtt.Subscription{{Filter: filter}}}); errors.Is(err, client.ErrUnsendable) {
		return err
	}
	if err := c.awaitUpstream(ctx, func() bool { return c.suback != nil }); err != nil {
		return err
	}
	if granted := c.suback.Granted; len(granted) != 1 || granted[0].Failed() {
		return fmt.Errorf("the upstream refused the subscription to %s", filter)
	}
	return nil
}

func (c *connection) ping(ctx context.Context) error {
	before := c.pongs
	_ = c.conn.Send(client.Packet{Type: mqtt.TypePingreq}) // of a broken connection, read will tell
	return c.awaitUpstream(ctx, func() bool { return c.pongs > before })
}

func (c *connection) nextID() uint16 {
	c.packetID = max(c.packetID+1, 1)
	return c.packetID
}

// awaitUpstream is work that fails if the upstream takes too long. Records that keep coming give it more time.
func (c *connection) awaitUpstream(ctx context.Context, done func() bool) error {
	for {
		if err := c.work(ctx, upstreamTime, done); err != nil || done() {
			return err
		}
		if time.Since(c.lastRecord) > upstreamTime/2 && len(c.packets) == 0 {
			return client.ErrSilent
		}
	}
}

// work handles packets and changes until done, or until the time is up.
func (c *connection) work(ctx context.Context, limit time.Duration, done func() bool) error {
	timeUp := time.After(limit)
	for !done() {
		select {
		case p, open := <-c.packets:
			if !open {
				return c.readErr
			}
			if err := c.handle(p); err != nil {
				return err
			}
		case <-c.ticks.C:
			if c.exchanging {
				c.exchange()
			}
		case <-timeUp:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
