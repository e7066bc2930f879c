package bridge

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

const (
	maxStrikes = 3
	// For banTime after a conviction, messages like the convicted one are not tried.
	banTime = time.Minute
	maxBans = 1024
)

var (
	errConvicted = fmt.Errorf("%w: it makes the broker end the connection", client.ErrUnsendable)
	errStalled   = errors.New("the broker does not acknowledge a message")

	// blameless are reasons for ending a connection that say nothing against a message.
	blameless = []mqtt.Code{
		0, mqtt.ServerBusy, mqtt.ServerShuttingDown, mqtt.KeepAliveTimeout, mqtt.SessionTakenOver,
		mqtt.MessageRateTooHigh, mqtt.QuotaExceeded, mqtt.AdministrativeAction,
	}
)

// suspects finds the message that a broker refuses by hanging up, which is all
// that 3.1.1 allows it. What was in flight then is sent again one at a time. A
// message that is alone in flight for maxStrikes hang-ups in a row is convicted.
//
// Only the sender uses it while there is a connection.
type suspects struct {
	through uint64 // the last suspect
	accused uint64
	strikes int
	bans    map[string]ban // by topic
	noQoS2  atomic.Bool
}

type ban struct {
	size  int // smaller messages get their chance
	until time.Time
}

// connectionEnded reports whether the end has brought a conviction closer.
func (s *suspects) connectionEnded(cause error, flights []*outgoing) bool {
	if len(flights) == 0 || !incriminates(cause) {
		return false
	}
	last := flights[len(flights)-1].Seq
	s.through = max(s.through, last)
	if len(flights) == 1 {
		if s.accused != last {
			s.accused, s.strikes = last, 0
		}
		s.strikes++
	}
	return true
}

func incriminates(cause error) bool {
	if code, ok := errors.AsType[client.CodeError](cause); ok {
		return !slices.Contains(blameless, mqtt.Code(code))
	}
	return errors.Is(cause, client.ErrClosed) || errors.Is(cause, errStalled)
}

// brokerWasDown acquits the suspects, so that they go out at full speed. Strikes
// stand, in case it is the message that brings the broker down.
func (s *suspects) brokerWasDown() {
	s.through = min(s.through, s.accused)
}

// includes reports whether f has to travel alone.
func (s *suspects) includes(f *outgoing) bool { return f.Seq <= s.through }

// limitQoS gives a QoS 2 message its last chance at QoS 1. Some brokers hang up
// on QoS 2, and 3.1.1 has no way for them to say so.
func (s *suspects) limitQoS(f *outgoing) {
	switch {
	case f.QoS < 2:
	case s.noQoS2.Load():
		f.QoS = 1
	case f.Seq == s.accused && s.strikes == maxStrikes-1:
		f.QoS, f.downgraded = 1, true
	}
}

// convicted reports whether f is to be skipped.
func (s *suspects) convicted(f *outgoing) bool {
	if f.Seq == s.accused && s.strikes >= maxStrikes {
		if s.bans == nil || len(s.bans) >= maxBans {
			s.bans = map[string]ban{}
		}
		s.bans[f.Topic] = ban{size: len(f.Payload), until: time.Now().Add(banTime)}
		return true
	}
	b, banned := s.bans[f.Topic]
	return banned && len(f.Payload) >= b.size && time.Now().Before(b.until)
}
