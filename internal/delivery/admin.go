package delivery

import (
	"cmp"
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

var errDisconnectedByAdmin = mqtt.Errorf(mqtt.AdministrativeAction, "an admin disconnected it")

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
	s := h.clientSession(name, clientID)
	if s == nil {
		return
	}
	s.mu.Lock()
	c := s.conn
	s.mu.Unlock()
	if c != nil {
		c.Interrupt(errDisconnectedByAdmin)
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
