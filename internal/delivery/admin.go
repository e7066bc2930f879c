package delivery

import (
	"cmp"
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

var (
	errDisconnectedByAdmin = mqtt.Errorf(mqtt.AdministrativeAction, "an admin disconnected it")
	errNameLost            = mqtt.Errorf(mqtt.NotAuthorized, "no token may have its name any more")
)

// clientSession returns nil if there is none. The upstream's is no client's.
func (h *Hub) clientSession(name, clientID string) *session {
	if clientID == "" {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sessions[sessionKey{name, clientID}]
}

// Subscriptions returns those of one client, by filter.
func (h *Hub) Subscriptions(name, clientID string) (all []mqtt.Subscription) {
	s := h.clientSession(name, clientID)
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sub := range s.subscriptions {
		all = append(all, sub.Subscription)
	}
	slices.SortFunc(all, func(a, b mqtt.Subscription) int { return cmp.Compare(a.Filter, b.Filter) })
	return all
}

// Disconnect ends a client's connection, if it has one. Its session stays, and its will fires.
func (h *Hub) Disconnect(name, clientID string) {
	if s := h.clientSession(name, clientID); s != nil {
		s.interrupt(errDisconnectedByAdmin)
	}
}

func (s *session) interrupt(cause error) {
	s.mu.Lock()
	c := s.conn
	s.mu.Unlock()
	if c != nil {
		c.Interrupt(cause)
	}
}

// endRevokedSessions ends those of revoked devices. No one can come back for them,
// so they would go on queueing, and use up their owner's share.
func (h *Hub) endRevokedSessions() {
	for _, s := range h.clientSessions() {
		if !h.guard.IsRevoked(s.client.Load()) {
			continue
		}
		h.mu.Lock()
		s.mu.Lock()
		if s.conn == nil && !s.ended && h.guard.IsRevoked(s.client.Load()) {
			s.end() // its will goes with its login
		}
		s.mu.Unlock()
		h.mu.Unlock()
	}
}

// ConnectedDevices returns the logins of an owner's devices that have a connection.
func (h *Hub) ConnectedDevices(owner string) map[string]bool {
	connected := map[string]bool{}
	for _, s := range h.clientSessions() {
		if c := s.client.Load(); c != nil && c.Device != nil && c.Device.Owner == owner && s.listening.Load() {
			connected[c.Name] = true
		}
	}
	return connected
}
