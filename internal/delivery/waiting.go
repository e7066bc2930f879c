package delivery

import (
	"context"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// await waits until done, which it asks under the session's lock. It returns false
// if timeout, which may be nil, comes first.
func (c *Conn) await(timeout <-chan time.Time, done func() bool) bool {
	for {
		changed := c.nextChangeUnless(done)
		if changed == nil {
			return true
		}
		select {
		case <-changed:
		case <-timeout:
			return false
		}
	}
}

func (c *Conn) nextChangeUnless(done func() bool) <-chan struct{} {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	if done() {
		return nil
	}
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	return c.changed
}

// announce makes a change that someone may await.
func (c *Conn) announce(change func()) {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	change()
	c.wakeWaiters()
}

func (w *wire) wakeWaiters() {
	if w.changed != nil {
		close(w.changed)
		w.changed = nil
	}
}

// awaitSaved waits for the disk, until giveUpWriting.
func (c *Conn) awaitSaved(hold store.Ticket) error {
	if hold.Saved() {
		return nil
	}
	c.beginLifetime()
	return hold.Wait(c.lifetime)
}

func (c *Conn) beginLifetime() {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	if c.lifetime == nil {
		c.lifetime, c.abandon = context.WithCancel(context.Background()) //nolint:gosec // it has no parent to leak from
	}
}

// drain waits until the writer has ended, and gives it closingTime to do so.
func (c *Conn) drain() {
	defer time.AfterFunc(closingTime, c.giveUpWriting).Stop()
	c.await(nil, func() bool { return !c.writing })
}

func (c *Conn) giveUpWriting() {
	c.beginLifetime()
	c.abandon()
	_ = c.socket.SetWriteDeadline(time.Unix(1, 0))
}
