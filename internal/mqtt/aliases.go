package mqtt

import "time"

// What one connection's aliases may keep in memory.
const (
	maxAliases      = 256
	maxAliasedTopic = 512 // bytes
)

// Aliases are the topic aliases that an MQTT 5 connection has been sent. The first
// topics get one each, and keep it.
//
// They are made only of the packets that the receiver really gets. So an alias
// tells nothing of the topic behind a pseudonym, or of a withheld message.
type Aliases struct {
	Max     uint16 // the receiver's Topic Alias Maximum
	byTopic map[string]uint16
}

// AppendPublish appends a PUBLISH for m, with an alias if it can. The caller must
// send the packet unless it is longer than limit.
func (a *Aliases) AppendPublish(buf []byte, m *Message, e *Envelope, now time.Time, limit int) []byte {
	if alias, known := a.byTopic[m.Topic]; known {
		if grown := appendPublish(buf, V5, "", alias, m, e, now); len(grown)-len(buf) <= limit {
			return grown
		}
	} else if len(a.byTopic) < min(int(a.Max), maxAliases) && len(m.Topic) <= maxAliasedTopic {
		alias := uint16(len(a.byTopic) + 1) //nolint:gosec // at most maxAliases
		if grown := appendPublish(buf, V5, m.Topic, alias, m, e, now); len(grown)-len(buf) <= limit {
			if a.byTopic == nil {
				a.byTopic = map[string]uint16{}
			}
			a.byTopic[m.Topic] = alias
			return grown
		}
	}
	return AppendPublish(buf, V5, m, e, now)
}
