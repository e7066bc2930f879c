package hooks

import (
	"errors"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// maxUnwritten is how many bytes may be on their way to a socket. Further
// messages wait in the outbox, and are decided again when they leave it.
const maxUnwritten = 64 << 10

// sender writes a connection's messages on a goroutine of its own, as mochi's
// WritePacket blocks while the client does not read.
type sender struct {
	open      bool // between the CONNACK and the end of the connection
	pending   []pendingWrite
	unwritten int64
	writing   bool
}

type pendingWrite struct {
	item *item
	sent item // as it was, since the session goes on changing the item
}

// write sends an item's PUBLISH or PUBREL. The session is locked.
func (c *connection) write(it *item) {
	c.pending = append(c.pending, pendingWrite{it, *it})
	c.unwritten += it.size
	if !c.writing {
		c.writing = true
		go c.writePending()
	}
}

func (c *connection) writePending() {
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(c.pending) > 0 {
		next := c.pending[0]
		c.pending[0], c.pending = pendingWrite{}, c.pending[1:]
		s.mu.Unlock()
		err := c.cl.WritePacket(next.sent.packet())
		s.mu.Lock()
		c.unwritten -= next.sent.size
		switch {
		case !c.open:
		case errors.Is(err, packets.ErrPacketTooLarge) && s.inFlight[next.sent.ID] == next.item: // [MQTT-3.1.2-25]
			s.finish(next.item)
		case err == nil, errors.Is(err, packets.ErrPacketTooLarge):
			s.sendWaiting()
		default:
			s.suspend()
			go c.cl.Net.Conn.Close() // the failing read ends the connection; TLS may block here
		}
	}
	c.writing = false
}

// OnPacketRead takes the answers to the hook's messages away from mochi, which
// keeps the packet ids of both directions in one table and would mix them up.
// mochi gets a PUBACK for no message instead.
func (h *Hook) OnPacketRead(cl *mochi.Client, pk packets.Packet) (packets.Packet, error) {
	if kind := pk.FixedHeader.Type; kind != packets.Puback && kind != packets.Pubrec && kind != packets.Pubcomp {
		return pk, nil
	}
	c := h.connectionOf(cl)
	if c == nil {
		return pk, nil
	}
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	if c.open && !c.session.acknowledged(&pk) {
		return pk, nil
	}
	return packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}}, nil
}
