package bridge

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

var errMayBeErased = errors.New("its owner erased the topic while the bridge was down, and it may be from before")

// An ErasedSince reports whether the owner of a local topic has erased it after a certain time.
type ErasedSince func(topic string) bool

// erasedQueue is set while the upstream sends a queue that may hold erased messages. MQTT
// does not say when a message was published, so all on such topics have to be skipped.
type erasedQueue struct {
	mu       sync.Mutex
	isErased ErasedSince // nil at other times
	// cleared are the erased topics that another node has cleared in the upstream. A
	// clearing of ours would come late, and could only hit a newer message.
	cleared map[string]string // local topic → remote topic
}

// expectErased comes before the connection's goroutines.
func (c *connection) expectErased() {
	if c.erasedSince != nil && c.conn.SessionPresent {
		c.erased.isErased, c.erased.cleared = c.erasedSince(c.state.lastDrained()), map[string]string{}
	}
}

// skipErased reports whether a message is on an erased topic, and must not be published.
func (c *connection) skipErased(m *mqtt.Message) bool {
	q := &c.erased
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.isErased == nil {
		return false
	}
	local, _ := c.link.localTopic(m.Topic)
	switch {
	case !q.isErased(local):
		return false
	case len(m.Payload) > 0: // if it is newer and retained, the replay brings it
		c.report.skipped("in", m.Topic, errMayBeErased)
		return true
	case c.link.syncs && (m.Retain || c.plain()) && len(c.link.Retained(m.Topic)) == 0:
		q.cleared[local] = m.Topic // our own erasure has done the same here
		return true
	default:
		return false
	}
}

// takeQueued returns when the upstream has sent what it kept for us. If some of
// that may be erased, it takes more time to be sure.
func (c *connection) takeQueued(ctx context.Context) error {
	for began := time.Now(); ; {
		drained, err := c.drainUpstream(ctx)
		if err != nil {
			return err
		}
		// Only this goroutine changes isErased.
		if spent := time.Since(began); c.erased.isErased == nil || drained && spent > retained.ReplayGrace || spent > retained.BusyGrace {
			c.endErased()
			c.state.setDrained(began)
			return nil
		}
		select {
		case <-time.After(retained.ReplayGrace / 4):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *connection) endErased() {
	q := &c.erased
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.cleared) > 0 {
		c.link.WithdrawClearings(func(local string) bool { return q.cleared[local] != "" })
	}
	for _, remote := range q.cleared {
		c.mirror.Forget(remote) // or a newer message with the same payload would pass for the erased one
	}
	q.isErased, q.cleared = nil, nil
}

// passErasures notes that the upstream has nothing left from before the latest
// erasures, so that a later outage skips nothing on their account.
func (c *connection) passErasures(ctx context.Context) error {
	began := time.Now()
	if c.erasedSince == nil || c.erasedSince(c.state.lastDrained()) == nil {
		return nil
	}
	// A busy upstream is never drained, but by then it has sent what was older.
	if _, err := c.drainUpstream(ctx); err != nil {
		return err
	}
	c.state.setDrained(began)
	return nil
}
