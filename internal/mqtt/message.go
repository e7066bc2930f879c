// Package mqtt is the wire format: it frames, checks, decodes and encodes
// packets, and knows nothing of sessions or policies.
//
// mochi's codec does the work, behind stricter checks. PUBLISH and its
// acknowledgements have short paths of their own that allocate nothing.
// Clause numbers are those of MQTT 5.
package mqtt

import (
	"slices"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

// Version is a protocol level.
type Version byte

// The protocol levels.
const (
	V31  Version = 3
	V311 Version = 4
	V5   Version = 5
)

func (v Version) String() string {
	switch v {
	case V31:
		return "3.1"
	case V311:
		return "3.1.1"
	default:
		return "5"
	}
}

// Message is an application message.
type Message struct {
	Topic      string
	Payload    []byte
	QoS        byte
	Retain     bool
	Time       time.Time   // when it was published
	Expires    time.Time   // zero: never
	Properties *Properties // nil: none. Never changed, so messages share them
}

// Properties are the MQTT 5 properties that travel with a message.
type Properties struct {
	UTF8            bool
	ContentType     string
	ResponseTopic   string
	CorrelationData []byte
	User            []UserProperty
}

// UserProperty is a name and a value that a client attached to a packet.
type UserProperty = packets.UserProperty

// Clone returns a copy that owns its payload.
func (m *Message) Clone() *Message {
	clone := *m
	clone.Payload = slices.Clone(m.Payload)
	return &clone
}

// Expired reports whether the message's lifetime is over.
func (m *Message) Expired(now time.Time) bool {
	return !m.Expires.IsZero() && !now.Before(m.Expires)
}

// Size estimates the memory that keeping the message takes, in bytes.
func (m *Message) Size() int64 {
	const overhead, userOverhead = 256, 32
	size := overhead + len(m.Topic) + len(m.Payload)
	if p := m.Properties; p != nil {
		size += len(p.ContentType) + len(p.ResponseTopic) + len(p.CorrelationData)
		for _, u := range p.User {
			size += userOverhead + len(u.Key) + len(u.Val)
		}
	}
	return int64(size)
}

// Purpose returns the value of the user property purpose. p may be nil.
func (p *Properties) Purpose() string {
	if p == nil {
		return ""
	}
	return statedPurpose(p.User)
}
