package server

import (
	"crypto/tls"
	"log/slog"
	"net/http"
	"sync"

	gorilla "github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/mqtt/websocket"
)

const maxUpgradeHeader = 32 << 10

func (s *Server) webSocketServer(certificates *certs.Holder) *http.Server {
	upgrader := &gorilla.Upgrader{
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
			s.start(&connection{socket: websocket.NewStream(ws), secure: secure, certificates: certificates})
		}),
	}
	web.SetKeepAlivesEnabled(false)
	return web
}
