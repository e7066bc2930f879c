package mqtt

import (
	"errors"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// MaxVariants limits one client's subscriptions that differ only in their
// prefixes, as each costs every publisher a decision.
const MaxVariants = 16

// CutPrefixes returns the filter without $share/GROUP/ and $purpose/NAME/, which
// may come in either order. A purpose in the filter replaces s.Purpose.
func (s *Subscription) CutPrefixes() (filter, group string, err error) {
	var purpose string
	for filter = s.Filter; ; {
		prefix, rest, _ := strings.Cut(filter, "/")
		var name *string
		switch {
		case prefix == "$share" && group == "":
			name = &group
		case prefix == "$purpose" && purpose == "":
			name = &purpose
		default:
			if purpose != "" {
				s.Purpose = strings.ReplaceAll(purpose, ".", "/")
			}
			return filter, group, topic.CheckFilter(filter)
		}
		*name, filter, _ = strings.Cut(rest, "/")
		if topic.CheckName(*name) != nil { // [MQTT-4.8.2-1] [MQTT-4.8.2-2]
			return "", "", errors.New(prefix + " needs a name without wildcards, and then a filter")
		}
	}
}

// Address adds the subscription's wishes to the envelope of m [MQTT-3.3.4-2] [MQTT-3.3.4-4].
func (s *Subscription) Address(e *Envelope, m *Message) {
	e.QoS = max(e.QoS, min(s.QoS, m.QoS))
	e.Retain = e.Retain || m.Retain && s.RetainAsPublished
	if s.Identifier != 0 {
		e.SubscriptionIDs = append(e.SubscriptionIDs, s.Identifier)
	}
}
