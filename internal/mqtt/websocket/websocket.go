// Package websocket presents a WebSocket connection as the stream of bytes that
// MQTT expects, for the server and the client alike.
package websocket

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// closeTime is how long the Close frame may wait for a peer that has stopped reading.
const closeTime = 500 * time.Millisecond

// Stream reads and writes binary messages. Packets need not align with them [MQTT-6.0.0-2].
type Stream struct {
	net.Conn // the socket beneath
	ws       *websocket.Conn
	message  io.Reader

	mu         sync.Mutex
	writeTimer *time.Timer
}

// NewStream takes a connection whose handshake is done.
func NewStream(ws *websocket.Conn) *Stream { return &Stream{Conn: ws.NetConn(), ws: ws} }

func (s *Stream) Read(p []byte) (int, error) {
	for {
		if s.message == nil {
			kind, message, err := s.ws.NextReader()
			if _, closed := errors.AsType[*websocket.CloseError](err); closed {
				return 0, io.EOF // the peer's own words stay out of the log
			}
			if err != nil {
				return 0, err
			}
			if kind != websocket.BinaryMessage { // [MQTT-6.0.0-1]
				return 0, mqtt.Errorf(mqtt.ProtocolError, "a WebSocket message is not binary")
			}
			s.message = message
		}
		n, err := s.message.Read(p)
		if errors.Is(err, io.EOF) {
			s.message, err = nil, nil
		}
		if n > 0 || err != nil {
			return n, err
		}
	}
}

func (s *Stream) Write(p []byte) (int, error) {
	if err := s.ws.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// SetWriteDeadline closes the socket at the deadline, unless that is changed or
// cleared first. The library would erase a real deadline with each frame.
func (s *Stream) SetWriteDeadline(deadline time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writeTimer != nil {
		s.writeTimer.Stop()
	}
	if !deadline.IsZero() {
		s.writeTimer = time.AfterFunc(time.Until(deadline), func() { _ = s.Conn.Close() })
	}
	return nil
}

// CloseWrite sends the Close frame. Reading goes on until the peer's own arrives.
func (s *Stream) CloseWrite() error {
	normal := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
	return s.ws.WriteControl(websocket.CloseMessage, normal, time.Now().Add(closeTime))
}

// Close sends the Close frame, if that has not been done, and closes the socket.
func (s *Stream) Close() error {
	_ = s.CloseWrite() // the peer may be gone
	_ = s.SetWriteDeadline(time.Time{})
	return s.Conn.Close()
}
