package bridge

import (
	"context"
	"errors"
	"time"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

var errMayBeErased = errors.New("its owner erased the topic while it waited in the upstream, or just before")

// An ErasedSince reports whether the owner of a local topic has erased it after a certain time.
type ErasedSince func(topic string) bool

// expectErased prepares for a queue in the upstream that may hold erased messages. MQTT
// does not say when a message was published, so all on such topics have to be skipped.
func (c *connection) expectErased() {
	if c.erasedSince == nil || !c.conn.SessionPresent {
		return
	}
	if erased := c.erasedSince(c.state.lastConnected()); erased != nil {
		c.erased.Store(&erased)
	}
}

func (c *connection) mayBeErased(m *mqtt.Message) bool {
	erased := c.erased.Load()
	if erased == nil || len(m.Payload) == 0 { // the erasure's own clearings must pass
		return false
	}
	local, _ := c.link.localTopic(m.Topic)
	return (*erased)(local)
}

// takeQueued returns when the upstream has sent what it kept for us. If some of
// that may be erased, it takes more time to be sure.
func (c *connection) takeQueued(ctx context.Context) error {
	for began := time.Now(); ; {
		drained, err := c.drainUpstream(ctx)
		if err != nil {
			return err
		}
		if spent := time.Since(began); c.erased.Load() == nil || drained && spent > retained.ReplayGrace || spent > retained.BusyGrace {
			c.erased.Store(nil)
			c.state.noteConnected()
			return nil
		}
		select {
		case <-time.After(retained.ReplayGrace / 4):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
