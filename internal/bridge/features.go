package bridge

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// retainRetry is how long messages go without the retain flag before it is tried
// again. Two chance hang-ups look the same as a refusal, and must not cost it for good.
const retainRetry = 10 * time.Minute

// features is a set of things that a 3.1.1 broker may hang up on, as it cannot say that it lacks them.
type features byte

const (
	featureQoS2 features = 1 << iota
	featureRetain
)

// lacking is what the upstream has turned out not to take.
type lacking struct {
	qos2        atomic.Bool
	retainUntil atomic.Int64 // in Unix seconds
}

// adapt leaves out of m what the upstream lacks. After two hang-ups on m, each
// further try leaves out something more: QoS 2, or the retain flag, or both.
func (l *lacking) adapt(m *outgoing, hangUps int) {
	if l.qos2.Load() {
		m.QoS = min(m.QoS, 1)
	}
	m.Retain = m.Retain && time.Now().Unix() >= l.retainUntil.Load()
	if hangUps < maxHangUps-1 {
		return
	}
	var tries []features
	switch {
	case m.QoS == 2 && m.Retain:
		tries = []features{featureQoS2, featureRetain, featureQoS2 | featureRetain}
	case m.QoS == 2:
		tries = []features{featureQoS2}
	case m.Retain:
		tries = []features{featureRetain}
	}
	if try := hangUps - (maxHangUps - 1); try < len(tries) {
		m.without = tries[try]
	}
	if m.without&featureQoS2 != 0 {
		m.QoS = 1
	}
	m.Retain = m.Retain && m.without&featureRetain == 0
}

// learn takes what had to be left out of a message before the upstream took it.
func (l *lacking) learn(without features, log *slog.Logger) {
	if without&featureQoS2 != 0 {
		l.qos2.Store(true)
		log.Warn("upstream does not take QoS 2; sending at QoS 1")
	}
	if without&featureRetain != 0 {
		l.retainUntil.Store(time.Now().Add(retainRetry).Unix())
		log.Warn("upstream does not take retained messages; sending them without the flag")
	}
}
