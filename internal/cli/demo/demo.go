// Package demo plays the health care example on a real broker with real clients,
// and shows side by side what each subscriber receives.
//
// Nothing on the screen is worked out here: the values are those that arrived
// over MQTT, and the emergency is the one that the broker logged.
package demo

import (
	"context"
	"errors"
	"io"
	"time"
)

// Options say where the demo is shown, and for how long.
type Options struct {
	Out    io.Writer
	Colour bool
	For    time.Duration // 0: until the context ends
}

// Run plays the demo in a temporary folder, which it removes afterwards.
func Run(ctx context.Context, o Options) (err error) {
	s, err := openStage()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	c, err := connectCast(s.mqtt)
	if err != nil {
		return err
	}
	defer c.disconnect()
	v := newView(o, s)
	defer v.close()

	if o.For > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.For)
		defer cancel()
	}
	return play(ctx, c, s.news, v)
}

// A scene is one second of the demo.
type scene struct {
	second int
	sights []sight // for each of the viewers
	bulletin
}

// deliveryTime is left for messages to arrive. Later ones show in the next scene.
const deliveryTime = 150 * time.Millisecond

func play(ctx context.Context, c *cast, news *news, v view) error {
	alice := newPatient()
	began := time.Now()
	// The clock leads, so a busy machine skips scenes and still ends the emergency in time.
	for second := 0; ; second = int(time.Since(began)/time.Second) + 1 {
		if !pause(ctx, time.Until(began.Add(time.Duration(second)*time.Second))) {
			return nil
		}
		if err := c.publish(alice.readings(second)); err != nil {
			return err
		}
		if !pause(ctx, deliveryTime) {
			return nil
		}
		if err := v.show(scene{second: second, sights: c.collect(), bulletin: news.collect()}); err != nil {
			return err
		}
	}
}

// pause reports whether the demo goes on afterwards.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err() == nil
}
