package delivery

import (
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	// pingInterval is well within the time that clients give the broker to answer a ping.
	pingInterval = 5 * time.Second
	// handOverTime is how long a takeover waits for a slowed connection to be read to its end.
	handOverTime = 5 * time.Second
	// readAheadInterval is well within handOverTime.
	readAheadInterval = 2 * time.Second
)

var errStillReading = mqtt.Errorf(mqtt.QuotaExceeded, "messages of its last connection still wait for limits.per_user.messages_per_second")

// slowdown is the state of a connection whose messages wait for its user's rate.
type slowdown struct {
	keepAlive time.Duration // 0: the client never pings
	lastTurn  time.Time     // the end of the last wait
	nextPing  time.Time
	nextRead  time.Time
	hasLeft   atomic.Bool // all that the client sent is in memory
}

// awaitTurn keeps a PUBLISH to limits.per_user.messages_per_second. Nothing is
// read meanwhile, so TCP slows the sender down, and its keep-alive time stands still.
//
// The client's PINGREQ may be stuck behind its messages, and it would hang up
// without an answer. So a connection that stays slowed gets PINGRESPs unasked.
func (c *Conn) awaitTurn(perSecond int) error {
	wait := c.session.user.rate.reserve(perSecond)
	if wait <= 0 {
		return nil
	}
	c.socket.StepAside()
	now, name := time.Now(), c.session.user.name
	if now.Sub(c.lastTurn) > burst {
		c.nextPing, c.nextRead = now.Add(c.keepAlive*3/4), now.Add(readAheadInterval)
		c.hub.log.Warn(name, "client slowed down to limits.per_user.messages_per_second", "requester", c.client.Name, "client_id", c.client.ClientID)
	}
	for c.lastTurn = now.Add(wait); now.Before(c.lastTurn); now = time.Now() {
		pingDue := c.keepAlive > 0 && !now.Before(c.nextPing)
		if pingDue || !now.Before(c.nextRead) {
			// If the client has left, its system drops the rest at our next packet, or after a while.
			if !c.hasLeft.Load() {
				c.hasLeft.Store(c.socket.ReadAhead())
			}
			c.nextRead = now.Add(readAheadInterval)
		}
		if pingDue {
			c.Ping()
			c.nextPing = now.Add(min(c.keepAlive/2, pingInterval))
		}
		if err := c.Flush(); err != nil { // earlier messages and their acknowledgements do not wait
			return err
		}
		if err := c.Interrupted(); err != nil {
			return err
		}
		pause := min(time.Until(c.lastTurn), time.Until(c.nextRead))
		if c.keepAlive > 0 {
			pause = min(pause, time.Until(c.nextPing))
		}
		c.await(time.After(pause), c.isInterrupted)
	}
	return nil
}

// letFinish delays a takeover while the user is at her rate. A client that
// publishes, leaves and comes back would else cut off its own waiting messages.
// If those take too long, the takeover is refused. A client that is still there is taken over.
func (c *Conn) letFinish() error {
	if c.session.user.rate.debt() > burst/2 && !c.await(time.After(handOverTime), c.isDetached) && c.hasLeft.Load() {
		return errStillReading
	}
	return nil
}
