package bridge

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

const (
	// pingTimeout is long because the answer waits behind the messages before it.
	pingTimeout = 2 * time.Minute
	// filtersPerRequest is few enough for hosted brokers too.
	filtersPerRequest = 8
)

// answerTime is how long a request may go unanswered before a ping shows whether it was ignored.
var answerTime = 5 * time.Second

var errIgnored = errors.New("the broker does not answer it")

// pings has a channel for each PINGREQ that is unanswered, oldest first.
type pings struct {
	mu      sync.Mutex
	waiting []chan struct{}
}

func (p *pings) add() <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, make(chan struct{}))
	return p.waiting[len(p.waiting)-1]
}

func (p *pings) answered() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.waiting) > 0 {
		close(p.waiting[0])
		p.waiting = p.waiting[1:]
	}
}

// ping makes a round trip, behind all that we have sent and all the acknowledgements that we owe.
func (c *connection) ping(ctx context.Context) error {
	answered := c.pings.add()
	if err := c.queueReply(ctx, reply{kind: mqtt.TypePingreq}); err != nil {
		return err
	}
	select {
	case <-answered:
		return nil
	case <-time.After(pingTimeout):
		return client.ErrSilent
	case <-ctx.Done():
		return ctx.Err()
	}
}

// subscribe returns for each filter why it was refused, or nil.
func (c *connection) subscribe(ctx context.Context, list filters) (refusals []error, err error) {
	id, err := c.request(mqtt.TypeSubscribe, list)
	if err != nil {
		return slices.Repeat([]error{err}, len(list)), nil
	}
	return c.awaitSuback(ctx, id, len(list))
}

// subscribeBriefly fetches retained messages. It unsubscribes without waiting, to leave
// live messages no time to match a second subscription.
func (c *connection) subscribeBriefly(ctx context.Context, list filters) (refusals []error, err error) {
	first, err := c.request(mqtt.TypeSubscribe, list)
	if err != nil {
		c.state.unsubscribed(list)
		return slices.Repeat([]error{err}, len(list)), nil
	}
	second, _ := c.request(mqtt.TypeUnsubscribe, list) // it is the smaller packet
	if refusals, err = c.awaitSuback(ctx, first, len(list)); err != nil {
		return nil, err
	}
	return refusals, c.awaitUnsuback(ctx, second, list)
}

func (c *connection) unsubscribe(ctx context.Context, all filters) error {
	for list := range slices.Chunk(all, filtersPerRequest) {
		id, err := c.request(mqtt.TypeUnsubscribe, list)
		if err != nil {
			continue // what such a subscription still brings is dropped on arrival
		}
		if err := c.awaitUnsuback(ctx, id, list); err != nil {
			return err
		}
	}
	return nil
}

// request fails only if the packet is too large. Of a broken connection, read will tell.
func (c *connection) request(kind mqtt.Type, list filters) (id uint16, err error) {
	c.requestID = (c.requestID + 1) % (math.MaxUint16 - messageIDs)
	id = messageIDs + 1 + c.requestID
	if err := c.conn.Send(client.Packet{Type: kind, ID: id, Filters: list.subscriptions()}); errors.Is(err, client.ErrUnsendable) {
		return 0, err
	}
	return id, nil
}

func (c *connection) awaitSuback(ctx context.Context, id uint16, count int) (refusals []error, err error) {
	p, err := c.awaitAnswer(ctx, id)
	switch {
	case errors.Is(err, errIgnored):
		return slices.Repeat([]error{err}, count), nil
	case err != nil:
		return nil, err
	case len(p.Granted) != count:
		return nil, errors.New("the broker's answer to a subscription has the wrong length")
	}
	refusals = make([]error, count)
	for i, code := range p.Granted {
		if code.Failed() {
			refusals[i] = client.CodeError(code)
		}
	}
	return refusals, nil
}

func (c *connection) awaitUnsuback(ctx context.Context, id uint16, list filters) error {
	if _, err := c.awaitAnswer(ctx, id); err != nil && !errors.Is(err, errIgnored) {
		return err
	}
	c.state.unsubscribed(list)
	return nil
}

// awaitAnswer returns errIgnored if the broker answers a later ping, but not the request.
func (c *connection) awaitAnswer(ctx context.Context, id uint16) (client.Packet, error) {
	overdue := time.After(answerTime)
	for overdue != nil || len(c.answers) > 0 {
		select {
		case p := <-c.answers:
			if p.ID == id {
				return p, nil
			}
		case <-overdue:
			if err := c.ping(ctx); err != nil {
				return client.Packet{}, err
			}
			overdue = nil
		case <-ctx.Done():
			return client.Packet{}, ctx.Err()
		}
	}
	return client.Packet{}, errIgnored
}
