package delivery

import (
	"cmp"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const reportInterval = 10 * time.Second

// Drop is a reason why a message that was allowed did not go out.
type Drop uint8

// The reasons to drop a message.
const (
	QueueFull Drop = iota
	Expired
	Revoked
	TooLarge
	RetainedFull
	BadTopic
	dropReasons
)

var drops = [dropReasons]struct{ name, explanation string }{
	QueueFull:    {"queue_full", "the queue is full (limits.max_queued_messages, max_queued_bytes or max_total_queued_bytes)"},
	Expired:      {"expired", "it expired while it waited"},
	Revoked:      {"revoked", "its reader, its writer or its owner no longer has the right to it"},
	TooLarge:     {"too_large", "it is larger than the client's Maximum Packet Size"},
	RetainedFull: {"retained_full", "there is no room to retain it (limits.max_retained_bytes or per_user.retained_bytes)"},
	BadTopic:     {"bad_topic", "its topic or a property is invalid, or the topic is too deep (limits.max_topic_levels)"},
}

func (d Drop) String() string { return drops[d].name }

type counters struct {
	connections, queued, queuedBytes atomic.Int64
	received, sent                   atomic.Uint64
	dropped                          [dropReasons]atomic.Uint64
}

func (s *session) dropped(why Drop) { s.hub.dropped(why, s.client.Load()) }

func (h *Hub) dropped(why Drop, client *guard.Client) {
	total := h.counters.dropped[why].Add(1)
	h.log.Warn(why.String()+client.Name+"\x00"+client.ClientID, "message dropped",
		"requester", client.Name, "client_id", client.ClientID, "reason", drops[why].explanation, "total", total)
}

// Stats are the hub's sizes now, and its counts since the start.
type Stats struct {
	Connections, Sessions, Subscriptions int64
	Retained, RetainedBytes              int64
	Queued, QueuedBytes                  int64
	Received, Sent                       uint64
	DeniedReads, DeniedWrites            uint64
	Dropped                              map[Drop]uint64 // has every reason
}

// Stats returns the current figures.
func (h *Hub) Stats() Stats {
	c := &h.counters
	stats := Stats{
		Connections: c.connections.Load(), Subscriptions: h.subscriptions.count.Load(),
		Queued: c.queued.Load(), QueuedBytes: c.queuedBytes.Load(),
		Received: c.received.Load(), Sent: c.sent.Load(), Dropped: map[Drop]uint64{},
	}
	stats.DeniedReads, stats.DeniedWrites = h.guard.Denials()
	for why := range dropReasons {
		stats.Dropped[why] = c.dropped[why].Load()
	}
	h.mu.Lock()
	stats.Sessions = int64(len(h.sessions))
	h.mu.Unlock()
	h.retained.mu.RLock()
	defer h.retained.mu.RUnlock()
	stats.Retained, stats.RetainedBytes = h.retained.count, h.retained.bytes.Total()
	return stats
}

// ClientInfo describes a client's session.
type ClientInfo struct {
	eval.Client
	Connected     bool
	Version       mqtt.Version // while connected
	Since         time.Time    // when it connected, or left
	Persistent    bool
	Subscriptions int
	Queued        int
}

// Clients lists the sessions of clients, by requester and client id.
func (h *Hub) Clients() []ClientInfo {
	var clients []ClientInfo
	for _, s := range h.clientSessions() {
		s.mu.Lock()
		info := ClientInfo{
			Client: s.client.Load().Client, Since: s.left, Persistent: s.durable(),
			Subscriptions: len(s.subscriptions), Queued: s.items,
		}
		if c := s.conn; c != nil {
			info.Connected, info.Version, info.Since = true, c.version, c.since
		}
		s.mu.Unlock()
		clients = append(clients, info)
	}
	slices.SortFunc(clients, func(a, b ClientInfo) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ClientID, b.ClientID))
	})
	return clients
}

func (h *Hub) clientSessions() []*session {
	h.mu.Lock()
	defer h.mu.Unlock()
	sessions := make([]*session, 0, len(h.sessions))
	for key, s := range h.sessions {
		if key != (sessionKey{}) {
			sessions = append(sessions, s)
		}
	}
	return sessions
}

// reporter returns a function that publishes the figures under $SYS, with
// Mosquitto's names, on those topics that belong to an entity.
func (h *Hub) reporter() func() {
	started := time.Now()
	return func() {
		p := publisher{hub: h, client: &guard.Client{Trusted: true}}
		defer p.flush()
		stats := h.Stats()
		for name, value := range map[string]string{
			"$SYS/broker/uptime":                  strconv.Itoa(int(time.Since(started).Seconds())) + " seconds",
			"$SYS/broker/clients/connected":       strconv.FormatInt(stats.Connections, 10),
			"$SYS/broker/clients/total":           strconv.FormatInt(stats.Sessions, 10),
			"$SYS/broker/subscriptions/count":     strconv.FormatInt(stats.Subscriptions, 10),
			"$SYS/broker/retained messages/count": strconv.FormatInt(stats.Retained, 10),
			"$SYS/broker/messages/received":       strconv.FormatUint(stats.Received, 10),
			"$SYS/broker/messages/sent":           strconv.FormatUint(stats.Sent, 10),
		} {
			if h.guard.HasEntity(name) {
				p.publish(&mqtt.Message{Topic: name, Payload: []byte(value), Retain: true, Time: time.Now()}, "", unacknowledged)
			}
		}
	}
}
