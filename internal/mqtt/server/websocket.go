package server

import (
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const maxUpgradeHeader = 32 << 10

func (s *Server) webSocketServer(certificates *certs.Holder) *http.Server {
	upgrader := &websocket.Upgrader{
		Subprotocols: []string{"mqtt", "mqttv3.1"}, HandshakeTimeout: s.limits.ConnectTimeout,
		ReadBufferSize: 1024, WriteBufferSize: 16 << 10, WriteBufferPool: new(sync.Pool),
	}
	// A browser shows its certificate for any site's script, so such listeners keep
	// the same-origin check. A password is something that the script has to know.
	if !certificates.IdentifiesClients() {
		upgrader.CheckOrigin = func(*http.Request) bool { return true }
	}
	web := &http.Server{
		ReadTimeout: s.limits.ConnectTimeout, WriteTimeout: s.limits.ConnectTimeout, MaxHeaderBytes: maxUpgradeHeader,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // strangers could flood it
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ws, err := upgrader.Upgrade(w, r, nil)
			if err != nil {
				s.log.Warn("", "WebSocket upgrade refused", "address", r.RemoteAddr, "reason", err)
				return
			}
			secure, _ := ws.NetConn().(*tls.Conn)
			s.start(&connection{socket: &webSocket{Conn: ws.NetConn(), ws: ws}, secure: secure, certificates: certificates})
		}),
	}
	web.SetKeepAlivesEnabled(false)
	return web
}

// webSocket presents binary messages as a stream: packets need not align with
// them [MQTT-6.0.0-2]. Deadlines and Close go to the socket beneath.
type webSocket struct {
	net.Conn
	ws      *websocket.Conn
	message io.Reader
}

func (w *webSocket) Read(p []byte) (int, error) {
	for {
		if w.message == nil {
			kind, message, err := w.ws.NextReader()
			if _, closed := errors.AsType[*websocket.CloseError](err); closed {
				return 0, io.EOF // the peer's own words stay out of the log
			}
			if err != nil {
				return 0, err
			}
			if kind != websocket.BinaryMessage { // [MQTT-6.0.0-1]
				return 0, mqtt.Errorf(mqtt.ProtocolError, "a WebSocket message is not binary")
			}
			w.message = message
		}
		n, err := w.message.Read(p)
		if errors.Is(err, io.EOF) {
			w.message, err = nil, nil
		}
		if n > 0 || err != nil {
			return n, err
		}
	}
}

func (w *webSocket) Write(p []byte) (int, error) {
	if err := w.ws.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// SetWriteDeadline cannot be passed on: each frame would clear it again. A
// deadline is only ever set to give up on a write, and closing does that too.
func (w *webSocket) SetWriteDeadline(deadline time.Time) error {
	time.AfterFunc(time.Until(deadline), func() { _ = w.Close() })
	return nil
}
