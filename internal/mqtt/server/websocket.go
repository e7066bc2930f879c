package server

import (
	"log/slog"
	"net/http"
	"sync"

	gorilla "github.com/gorilla/websocket"

	"github.com/mqttguard/mqttguard/internal/mqtt/websocket"
)

const maxUpgradeHeader = 32 << 10

func (l *listener) webSocketServer() *http.Server {
	s := l.server
	upgrader := &gorilla.Upgrader{
		Subprotocols: []string{"mqtt", "mqttv3.1"}, HandshakeTimeout: s.limits.ConnectTimeout,
		ReadBufferSize: 1024, WriteBufferSize: 16 << 10, WriteBufferPool: new(sync.Pool),
	}
	// A browser presents its client certificate for the scripts of any site, so listeners
	// with client_ca keep the same-origin check. Elsewhere a script must know a password.
	if !l.Certificates.IdentifiesClients() {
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
			s.start(l.newConnection(ws.NetConn(), websocket.NewStream(ws)))
		}),
	}
	web.SetKeepAlivesEnabled(false)
	return web
}
