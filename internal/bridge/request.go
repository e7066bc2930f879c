package bridge

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

const (
	// answerTimeout is long because an answer waits behind the messages before it.
	answerTimeout = 2 * time.Minute
	// filtersPerRequest is few enough for hosted brokers too.
	filtersPerRequest = 8
)

// ping makes a round trip, behind all the acknowledgements that we owe.
func (c *connection) ping(ctx context.Context) error {
	if err := c.queueReply(ctx, reply{kind: mqtt.TypePingreq}); err != nil {
		return err
	}
	c.pings++
	_, err := c.answer(ctx, mqtt.TypePingresp, c.pings)
	return err
}

// subscribe returns one code for each filter.
func (c *connection) subscribe(ctx context.Context, list filters) ([]mqtt.Code, error) {
	id, err := c.request(mqtt.TypeSubscribe, list)
	if err != nil {
		return nil, err
	}
	return c.grants(ctx, id, list)
}

func (c *connection) unsubscribe(ctx context.Context, all filters) error {
	for list := range slices.Chunk(all, filtersPerRequest) {
		id, err := c.request(mqtt.TypeUnsubscribe, list)
		if err != nil {
			return err
		}
		if _, err := c.answer(ctx, mqtt.TypeUnsuback, id); err != nil {
			return err
		}
		c.state.unsubscribed(list)
	}
	return nil
}

// subscribeBriefly fetches retained messages. It unsubscribes without waiting, to leave
// live messages no time to match a second subscription.
func (c *connection) subscribeBriefly(ctx context.Context, list filters) ([]mqtt.Code, error) {
	first, err := c.request(mqtt.TypeSubscribe, list)
	if err != nil {
		return nil, err
	}
	second, err := c.request(mqtt.TypeUnsubscribe, list)
	if err != nil {
		return nil, err
	}
	codes, err := c.grants(ctx, first, list)
	if err != nil {
		return nil, err
	}
	if _, err := c.answer(ctx, mqtt.TypeUnsuback, second); err != nil {
		return nil, err
	}
	c.state.unsubscribed(list)
	return codes, nil
}

func (c *connection) request(kind mqtt.Type, list filters) (id uint16, err error) {
	c.requestID = (c.requestID + 1) % (math.MaxUint16 - messageIDs)
	id = messageIDs + 1 + c.requestID
	if err := c.conn.Send(client.Packet{Type: kind, ID: id, Filters: list.subscriptions()}); errors.Is(err, client.ErrUnsendable) {
		return 0, err
	}
	return id, nil // of a broken connection, read will tell why
}

func (c *connection) grants(ctx context.Context, id uint16, list filters) ([]mqtt.Code, error) {
	p, err := c.answer(ctx, mqtt.TypeSuback, id)
	if err == nil && len(p.Granted) != len(list) {
		err = errors.New("the broker's answer to a subscription has the wrong length")
	}
	return p.Granted, err
}

func (c *connection) answer(ctx context.Context, kind mqtt.Type, id uint16) (client.Packet, error) {
	timeout := time.NewTimer(answerTimeout)
	defer timeout.Stop()
	for {
		select {
		case p := <-c.answers:
			if p.Type == kind && p.ID == id {
				return p, nil
			}
		case <-timeout.C:
			return client.Packet{}, client.ErrSilent
		case <-ctx.Done():
			return client.Packet{}, ctx.Err()
		}
	}
}
