package bridge

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

const (
	// maxReplies is how far reading may run ahead of the disk.
	maxReplies = 8192
	settleTime = 2 * time.Second
)

// connection is one connection to the upstream. Four goroutines share it: read takes
// packets, reply answers them once the disk allows, send works off the backlog,
// and manage subscribes and keeps time.
type connection struct {
	*Bridge
	conn upstreamConn

	inFlight *inFlight
	replies  chan reply
	answers  chan client.Packet // to manage's requests
	ready    chan struct{}      // closed when sending may begin
	closing  atomic.Bool

	granted   atomic.Pointer[filters]
	requestID uint16
	pings     pings
	early     earlyReleases
	// deliveries counts the incoming messages of QoS 1 and 2.
	deliveries  atomic.Int64
	identifying atomic.Bool
	erased      erasedQueue
	// What the upstream has yet to answer, and may be hanging up on:
	subscribing string    // a filter
	checking    *outgoing // a message of QoS 0

	retained *retained.Reconciler
}

func newConnection(b *Bridge, conn upstreamConn) *connection {
	c := &connection{
		Bridge: b, conn: conn,
		inFlight: newInFlight(conn),
		replies:  make(chan reply, maxReplies),
		answers:  make(chan client.Packet, 4),
		ready:    make(chan struct{}),
	}
	c.retained = retained.NewReconciler(retained.Options{
		Local: b.link, Mirror: b.mirror, Incoming: b.incomingQoS, Trusted: b.trusted, StripsFlag: c.plain(),
		Overruled: func(topic string) { b.report.skipped("in", topic, errOverruled) },
	})
	c.granted.Store(&filters{})
	if b.state.replayInterrupted() {
		c.retained.ResumeReplay(b.incoming.cover) // the rest of it comes first
	}
	return c
}

// plain reports whether the upstream echoes our messages and strips the retain
// flag from live ones, as 3.1.1 prescribes.
func (c *connection) plain() bool { return c.conn.protocol == plain311 }

// run returns why the connection ended, once all its goroutines have.
func (c *connection) run(ctx context.Context) error {
	if !c.conn.SessionPresent {
		c.state.reset()
		c.mirror.Unconfirm()
		c.echoes.reset()
	}
	c.state.forgetUnsaved(ctx)
	c.expectErased()

	// Reading and replying outlive ctx, to settle what is in flight.
	alive, end := context.WithCancelCause(context.WithoutCancel(ctx))
	active, stopActing := context.WithCancel(alive)
	var tasks sync.WaitGroup
	start := func(ctx context.Context, task func(context.Context) error) <-chan struct{} {
		done := make(chan struct{})
		tasks.Go(func() {
			defer close(done)
			if err := guarded(ctx, task); err != nil && ctx.Err() == nil {
				end(err)
			}
		})
		return done
	}
	start(alive, c.read)
	start(alive, c.reply)
	managed, sent := start(active, c.manage), start(active, c.send)

	select {
	case <-alive.Done():
		stopActing()
	case <-ctx.Done():
		stopActing()
		c.settle(alive, managed, sent)
	}
	end(nil)
	c.conn.Close()
	tasks.Wait()
	return context.Cause(alive)
}

// settle finishes both directions, so that a restart sends nothing twice.
func (c *connection) settle(ctx context.Context, stopped ...<-chan struct{}) {
	ctx, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	c.closing.Store(true)
	for _, task := range stopped {
		select {
		case <-task:
		case <-ctx.Done():
			return
		}
	}
	// After the first ping, read takes no more messages. The second follows their acknowledgements.
	if c.inFlight.awaitEmpty(ctx) == nil && c.ping(ctx) == nil {
		_ = c.ping(ctx)
	}
}

func (c *connection) read(ctx context.Context) error {
	for {
		p, err := c.conn.Read()
		if err != nil {
			return err
		}
		switch p.Type {
		case mqtt.TypePublish:
			err = c.receive(ctx, p)
		case mqtt.TypePubrel:
			c.state.forgetReceived(p.ID)
			err = c.queueReply(ctx, reply{kind: mqtt.TypePubcomp, id: p.ID})
		case mqtt.TypePuback, mqtt.TypePubrec:
			err = c.acknowledged(ctx, p)
		case mqtt.TypePubcomp:
			c.completed(p)
		case mqtt.TypePingresp:
			c.pings.answered()
		case mqtt.TypeSuback, mqtt.TypeUnsuback:
			select {
			case c.answers <- p:
			default: // nobody asked
			}
		case mqtt.TypeDisconnect:
			err = fmt.Errorf("the broker ended the connection: %w", client.CodeError(p.Code))
		}
		if err != nil {
			return err
		}
	}
}

// reply is a packet that keeps its place in line, and waits for the disk.
type reply struct {
	kind  mqtt.Type
	id    uint16
	after store.Ticket
}

func (c *connection) queueReply(ctx context.Context, r reply) error {
	select {
	case c.replies <- r:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// reply sends the replies in order. Those of QoS 2 change the session, which is
// saved after the message and before the reply; they share one commit.
func (c *connection) reply(ctx context.Context) error {
	var held []reply
	var saved store.Ticket
	for {
		var r reply
		select {
		case r = <-c.replies:
		case <-ctx.Done():
			return nil
		}
		if err := r.after.Wait(ctx); err != nil {
			return err
		}
		switch r.kind {
		case mqtt.TypePubrec:
			c.state.journal.Put(idKey(receivedKey, r.id), nil)
			saved = c.state.journal.Tail()
		case mqtt.TypePubcomp:
			c.state.journal.Delete(idKey(receivedKey, r.id))
			saved = c.state.journal.Tail()
		}
		held = append(held, r)
		if !saved.Saved() && len(c.replies) > 0 && len(held) < maxReplies {
			continue
		}
		if err := saved.Wait(ctx); err != nil {
			return err
		}
		for _, r := range held {
			_ = c.conn.Send(client.Packet{Type: r.kind, ID: r.id}) // read learns of a broken connection
		}
		held, saved = held[:0], store.Ticket{}
	}
}
