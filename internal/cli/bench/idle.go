package bench

import (
	"context"
	"fmt"
)

// Idle opens connections that log in as publishers, subscribe to a topic each
// and then do nothing. It calls during while all are open, and closes them.
func Idle(ctx context.Context, target Target, connections int, during func() error) error {
	subscribe := func(c *conn, n int) error {
		return c.subscribe(ctx, fmt.Sprintf("%s/idle/sensor%d", target.Topic, n), 1)
	}
	var open []*conn
	defer func() {
		for _, c := range open {
			c.hangUp()
		}
	}()
	for n := range connections {
		c, err := target.dial(ctx, target.Publisher.numbered(n), manyMessages)
		if err == nil {
			open = append(open, c)
			err = subscribe(c, n)
		}
		if err != nil {
			return fmt.Errorf("connection %d: %w", n, err)
		}
	}
	if err := during(); err != nil {
		return err
	}
	// A broker that shed connections would have looked frugal.
	for n, c := range open {
		if err := subscribe(c, n); err != nil {
			return fmt.Errorf("connection %d did not last: %w", n, err)
		}
	}
	return nil
}
