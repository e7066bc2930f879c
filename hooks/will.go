package hooks

import (
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// delayedWill is the will of a connection that has broken.
type delayedWill struct {
	conn  *connection
	timer *time.Timer
}

// takeOverWill keeps the will's properties, which mochi drops, and its delay:
// mochi would publish a delayed will without asking any hook again.
func (c *connection) takeOverWill(connect *packets.Packet) {
	will := &c.cl.Properties.Will
	if will.Flag == 0 {
		return
	}
	c.will = &packets.Packet{Properties: connect.Connect.WillProperties.Copy(false)}
	c.delay = time.Duration(will.WillDelayInterval) * time.Second
	will.WillDelayInterval = 0
}

// OnWill publishes the will as an ordinary message of its client, when it is due.
// mochi gets back a will without a topic, which reaches nobody.
func (h *Hook) OnWill(cl *mochi.Client, will mochi.Will) (mochi.Will, error) {
	c := h.connectionOf(cl)
	if c == nil || c.will == nil || !mochi.IsValidFilter(will.TopicName, true) {
		return mochi.Will{}, nil
	}
	c.will.FixedHeader = packets.FixedHeader{Type: packets.Publish, Qos: will.Qos, Retain: will.Retain}
	c.will.TopicName, c.will.Payload, c.will.Properties.User = will.TopicName, will.Payload, will.User
	c.will.PacketID = uint16(will.Qos) // mochi wants one, and never uses it
	h.publishWill(h.delayWill(c))
	return mochi.Will{}, nil
}

// delayWill starts the will's delay, or returns the will if it is due now.
func (h *Hook) delayWill(c *connection) (due *delayedWill) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s, will := c.session, &delayedWill{conn: c}
	switch {
	case c.delay == 0 || s.ended:
		return will
	case s.conn != c || h.stopped.Load(): // the client is back already, or the server is closing
		return nil
	}
	s.delayedWill = will
	will.timer = time.AfterFunc(c.delay, func() {
		h.mu.Lock()
		stillDue := s.delayedWill == will && s.takeDelayedWill() != nil
		h.mu.Unlock()
		if stillDue {
			h.publishWill(will)
		}
	})
	return nil
}

// takeDelayedWill stops the will's timer. The hook is locked.
func (s *session) takeDelayedWill() *delayedWill {
	will := s.delayedWill
	if s.delayedWill = nil; will != nil {
		will.timer.Stop()
	}
	return will
}

func (h *Hook) cancelWills() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.sessions {
		s.takeDelayedWill()
	}
}

// publishWill sends a will, if there is one, through OnPublish. No lock is held.
func (h *Hook) publishWill(will *delayedWill) {
	if will == nil {
		return
	}
	c := will.conn
	standIn := h.server.NewClient(nil, c.cl.Net.Listener, c.cl.ID, true)
	standIn.Properties.Username, standIn.Properties.ProtocolVersion = c.cl.Properties.Username, c.cl.Properties.ProtocolVersion
	h.connections.Store(standIn, c) // so it writes as the client, and not as the program
	defer h.connections.Delete(standIn)
	if err := h.server.InjectPacket(standIn, *c.will); err != nil {
		h.log.Warn(c.who.Name, "a will is not valid", "requester", c.who.Name, "client_id", c.cl.ID, "error", err)
	}
}
