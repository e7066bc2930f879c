package config

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

var (
	sizeWithUnit = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?) ?([A-Za-z]+)$`)
	plainNumber  = regexp.MustCompile(`^[-+]?[0-9_]+$`)
	sizeUnits    = map[string]float64{
		"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": kib, "mib": mib, "gib": gib, "tib": 1 << 40,
	}
)

// convertUnits rewrites "64MiB" and the like as the plain numbers that the structs hold.
func convertUnits(root place) {
	const size = "a number of bytes, or a size such as 64MiB or 500kB"
	limits := root.key("limits")
	for _, key := range []string{
		"max_packet_size", "max_queued_bytes", "max_total_queued_bytes", "max_retained_bytes", "max_context_bytes",
	} {
		limits.key(key).convert(parseSize, size)
	}
	limits.key("per_user").key("retained_bytes").convert(parseSize, size)
	root.key("activity").key("max_bytes").convert(parseSize, size)
	limits.key("max_keepalive").convert(parseSeconds, "a whole number of seconds, or a time such as 5m")
	root.key("http").key("trusted_proxies").convertNetworks()
	if listeners := root.key("listeners"); listeners.given() {
		for i := range listeners.node.List() {
			listeners.item(i).key("trusted_proxies").convertNetworks()
		}
	}
}

func (p place) convert(parse func(text string) (int64, bool), expected string) {
	if !p.given() || p.node.Kind != yamlfile.Scalar || plainNumber.MatchString(p.node.Text) {
		return
	}
	if number, ok := parse(p.node.Text); ok {
		p.node.Text = strconv.FormatInt(number, 10)
	} else {
		p.errorf("must be %s", expected)
	}
}

func parseSize(text string) (int64, bool) {
	parts := sizeWithUnit.FindStringSubmatch(text)
	if parts == nil {
		return 0, false
	}
	count, err := strconv.ParseFloat(parts[1], 64)
	unit, known := sizeUnits[strings.ToLower(parts[2])]
	return int64(math.Round(count * unit)), err == nil && known && count*unit < math.MaxInt64
}

func parseSeconds(text string) (int64, bool) {
	length, err := yamlfile.ParseDuration(text)
	return int64(length / time.Second), err == nil && length%time.Second == 0
}

func (l *Limits) check(at place) {
	between(at.key("max_packet_size"), l.MaxPacketSize, 1, 256*mib) // MQTT can express no more
	between(at.key("max_keepalive"), l.MaxKeepalive, 0, math.MaxUint16)
	between(at.key("max_inflight"), l.MaxInflight, 1, math.MaxUint16)
	between(at.key("max_topic_levels"), l.MaxTopicLevels, 1, 64)
	positive(at.key("max_queued_messages"), l.MaxQueuedMessages)
	positive(at.key("max_queued_bytes"), l.MaxQueuedBytes)
	positive(at.key("max_total_queued_bytes"), l.MaxTotalQueuedBytes)
	positive(at.key("max_subscriptions"), l.MaxSubscriptions)
	positive(at.key("max_connections"), l.MaxConnections)
	positive(at.key("max_sessions"), l.MaxSessions)
	positive(at.key("connect_timeout"), l.ConnectTimeout)
	positive(at.key("max_failed_logins"), l.MaxFailedLogins)
	positive(at.key("max_retained_bytes"), l.MaxRetainedBytes)
	positive(at.key("max_context_topics"), l.MaxContextTopics)
	positive(at.key("max_context_bytes"), l.MaxContextBytes)
	user := at.key("per_user")
	notNegative(user.key("connections"), l.PerUser.Connections)
	notNegative(user.key("sessions"), l.PerUser.Sessions)
	notNegative(user.key("retained_bytes"), l.PerUser.RetainedBytes)
	notNegative(user.key("messages_per_second"), l.PerUser.MessagesPerSecond)
	if l.MaxSessionExpiry > 0 && l.MaxSessionExpiry < time.Second {
		at.key("max_session_expiry").errorf("must be at least 1s, or 0 for no cap")
	}
}

func between(at place, value, least, most int) {
	if value < least || value > most {
		at.errorf("must be from %d to %d", least, most)
	}
}

func notNegative[T ~int | ~int64](at place, value T) {
	if value < 0 {
		at.errorf("must be more than 0, or 0 for no limit")
	}
}

func positive[T ~int | ~int64](at place, value T) {
	if value <= 0 {
		at.errorf("must be more than 0; it cannot be turned off, but it can be set high")
	}
}
