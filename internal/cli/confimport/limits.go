package confimport

import (
	"math"
	"strconv"
	"strings"
)

const (
	largestPacket = 256 << 20
	headerRoom    = 1024 // for the topic and the properties, beside a payload
)

func (c *converter) convertLimits(listeners []*listener) {
	limits := &c.settings.Limits
	limits.MaxPacketSize = min(c.limit("max_packet_size"), largestPacket)
	if payload := c.general.get("message_size_limit"); c.number(payload) > 0 {
		size := min(c.number(payload), largestPacket-headerRoom) + headerRoom
		if limits.MaxPacketSize == 0 || size < limits.MaxPacketSize {
			limits.MaxPacketSize = size
		}
		c.warn(payload, "mqttguard limits whole packets, not payloads: max_packet_size is %d", limits.MaxPacketSize)
	}
	limits.MaxQueuedMessages, limits.MaxQueuedBytes = c.limit("max_queued_messages"), c.limit("max_queued_bytes")
	limits.MaxInflight = min(c.limit("max_inflight_messages"), math.MaxUint16)
	if l := c.general.get("max_keepalive"); c.number(l) > 0 && c.number(l) < math.MaxUint16 {
		limits.MaxKeepalive = c.number(l)
		c.warn(l, "MQTT 3 clients that ask for a longer keep-alive are refused, which Mosquitto 2.0.11 did not do")
	}
	if l := c.general.get("persistent_client_expiration"); l != nil {
		limits.MaxSessionExpiry = c.duration(l)
	}
	limits.MaxConnections = c.connectionLimit(listeners)
}

// limit is 0 where mqttguard's default is to apply.
func (c *converter) limit(key string) int {
	l := c.general.get(key)
	n := c.number(l)
	if l != nil && n <= 0 {
		c.warn(l, "%q cannot be unlimited here; mqttguard's default applies", key)
	}
	return max(n, 0)
}

var hoursByUnit = map[string]uint64{"h": 1, "d": 24, "w": 7 * 24, "m": 30 * 24, "y": 365 * 24}

func (c *converter) duration(l *line) string {
	digits := strings.TrimRight(l.word(), "hdwmy")
	count, err := strconv.ParseUint(digits, 10, 16)
	hours := count * hoursByUnit[l.word()[len(digits):]]
	if err != nil || hours == 0 {
		c.fail(l, "%q must be a number with h, d, w, m or y, such as 14d", l.key)
	}
	return strconv.FormatUint(min(hours, 100*hoursByUnit["y"]), 10) + "h"
}

// connectionLimit adds up the listeners' limits, as mqttguard has one for all. It is 0 unless each has one.
func (c *converter) connectionLimit(listeners []*listener) (sum int) {
	var limited []*line
	for _, l := range listeners {
		if limit := l.get("max_connections"); c.number(limit) > 0 {
			sum, limited = sum+c.number(limit), append(limited, limit)
		}
	}
	for _, l := range limited {
		if len(limited) < len(listeners) {
			sum = 0
			c.warn(l, "%q is not carried over: mqttguard has one limit for all listeners", l.key)
		} else if len(limited) > 1 {
			c.warn(l, "mqttguard has one %q for all listeners; it is their sum, %d", l.key, sum)
		}
	}
	return sum
}
