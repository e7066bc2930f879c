package delivery

import "time"

const (
	// pingInterval is well within the time that clients give the broker to answer a ping.
	pingInterval = 5 * time.Second
	// handOverTime is how long a takeover waits for a slowed connection to be read to its end.
	handOverTime = 5 * time.Second
)

// slowdown is the state of a connection whose messages wait for its user's rate.
type slowdown struct {
	keepAlive time.Duration // 0: the client never pings
	lastTurn  time.Time     // the end of the last wait
	nextPing  time.Time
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
		c.nextPing = now.Add(c.keepAlive * 3 / 4)
		c.hub.log.Warn(name, "client slowed down to limits.per_user.messages_per_second", "requester", c.client.Name, "client_id", c.client.ClientID)
	}
	for c.lastTurn = now.Add(wait); now.Before(c.lastTurn); now = time.Now() {
		if c.keepAlive > 0 && !now.Before(c.nextPing) {
			c.socket.ReadAhead() // if the client has left, its system drops the rest at our next packet
			c.Ping()
			c.nextPing = now.Add(min(c.keepAlive/2, pingInterval))
		}
		if err := c.Flush(); err != nil { // earlier messages and their acknowledgements do not wait
			return err
		}
		if err := c.Interrupted(); err != nil {
			return err
		}
		pause := c.lastTurn.Sub(now)
		if c.keepAlive > 0 {
			pause = min(pause, c.nextPing.Sub(now))
		}
		c.await(time.After(pause), c.isInterrupted)
	}
	return nil
}

// letFinish delays a takeover while the user is at her rate. A client that
// publishes, leaves and comes back would else cut off its own waiting messages.
func (c *Conn) letFinish() {
	if c.session.user.rate.debt() > burst/2 {
		c.await(time.After(handOverTime), c.isDetached)
	}
}
