// Package bench measures an MQTT broker: deliveries a second, and latency at a fixed rate.
//
// A result counts only if every subscriber got every message once, in order and
// with the right bytes; anything else is an error. Publishers never run more than
// a window ahead of the slowest subscriber, so a broker has no cause to drop.
//
// The load usually shares its processors with the broker. So it speaks MQTT 3.1.1
// on bare sockets, batches writes and acknowledgements, and allocates nothing for
// a message.
package bench

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

// A Target is a broker and the way in.
type Target struct {
	Address    string      // host:port, or a tcp://, tls://, ws:// or wss:// URL
	TLS        *tls.Config // for tls:// and wss://; nil trusts the system's authorities
	Topic      string      // messages go to Topic/RUN/sensorN, where RUN is random
	Publisher  Login
	Subscriber Login
	Reduced    bool // the broker reduces what subscribers get, as Policy does

	SubscriberAddress string // of a second broker, to measure a bridge; empty is Address
}

// A Login is a name and password, in which "{n}" stands for the client's number, from 0.
// Without a name the client is anonymous.
type Login struct{ User, Password string }

func (l Login) numbered(n int) Login {
	number := strings.NewReplacer("{n}", strconv.Itoa(n))
	return Login{User: number.Replace(l.User), Password: number.Replace(l.Password)}
}

// A Load is the work for a broker. Without Filters, each subscriber gets the messages of all publishers.
type Load struct {
	Publishers  int
	Subscribers int
	QoS         int
	Window      int // how many of a publisher's messages may be undelivered or unacknowledged
	Rate        int // messages a second from all publishers together; 0 is as many as the broker takes
	Duration    time.Duration

	// Pause is how long a client that has caught up waits before it reads again, in a load
	// without a Rate. It spares a broker that writes each packet alone from waking the client each time.
	Pause time.Duration

	// Topics is how many topics each publisher goes round, as Topic/RUN-000042/sensorN.
	// Subscribers then read "#". 0 is one topic.
	Topics int
	// Filters shares out the publishers: each subscriber has so many filters, for one publisher each.
	Filters int
	// Resubscribes is how many other subscriptions come and go each second.
	Resubscribes int
}

// readers returns how many subscribers get each message.
func (l Load) readers() int {
	if l.Filters > 0 {
		return 1
	}
	return l.Subscribers
}

// The limits of a Load.
const (
	maxClients = 10_000
	maxWindow  = 1<<16 - 1 // MQTT has no more packet identifiers
	maxRate    = 1_000_000
	maxTopic   = 1000
	maxTopics  = 1_000_000 // as many as topicDigits can tell apart
)

// Check returns an error that names what is wrong with the load.
func (l Load) Check() error {
	for _, v := range []struct {
		name             string
		value, low, high int
	}{
		{"publishers", l.Publishers, 1, maxClients},
		{"subscribers", l.Subscribers, 1, maxClients},
		{"qos", l.QoS, 0, 1},
		{"window", l.Window, 1, maxWindow},
		{"rate", l.Rate, 0, maxRate},
		{"topics", l.Topics, 0, maxTopics},
		{"resubscribes", l.Resubscribes, 0, maxRate},
	} {
		if v.value < v.low || v.value > v.high {
			return fmt.Errorf("%s is %d; it must be from %d to %d", v.name, v.value, v.low, v.high)
		}
	}
	if l.Filters != 0 && l.Filters*l.Subscribers != l.Publishers {
		return fmt.Errorf("%d subscribers with %d filters each do not read %d publishers", l.Subscribers, l.Filters, l.Publishers)
	}
	if l.Duration <= 0 {
		return fmt.Errorf("duration is %v; it must be above 0", l.Duration)
	}
	if l.Pause < 0 || l.Pause > time.Second {
		return fmt.Errorf("pause is %v; it must be from 0 to 1s", l.Pause)
	}
	return nil
}

// Check returns an error that names what is wrong with the address or the topic.
func (t Target) Check() error {
	if _, err := parseAddress(t.Address); err != nil {
		return err
	}
	if err := topic.CheckName(t.Topic); err != nil {
		return fmt.Errorf("topic %q: %w", t.Topic, err)
	}
	if len(t.Topic) > maxTopic {
		return fmt.Errorf("the topic is longer than %d bytes", maxTopic)
	}
	return nil
}

// A Result is what a run measured.
type Result struct {
	Deliveries int64
	Elapsed    time.Duration // from the first publish to the last delivery
	P50, P99   time.Duration // from publish to delivery; only for a Load with a Rate
}

// PerSecond returns the deliveries a second.
func (r Result) PerSecond() float64 { return float64(r.Deliveries) / r.Elapsed.Seconds() }

// Run connects, warms up for a tenth of the load's duration and until each topic has been used, and measures.
// If progress is not nil, it is told the result so far a few times a second.
func Run(ctx context.Context, target Target, load Load, progress func(Result)) (Result, error) {
	if err := errors.Join(target.Check(), load.Check()); err != nil {
		return Result{}, err
	}
	r := newRun(ctx, target, load)
	defer r.close()
	if err := r.connect(); err != nil {
		return Result{}, err
	}
	for r.hasUnusedTopic() {
		if _, err := r.measure(load.Duration/10, nil); err != nil {
			return Result{}, err
		}
	}
	return r.measure(load.Duration, progress)
}

// Grouped writes a count with commas between the thousands.
func Grouped(n int64) string {
	if n < 1000 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%s,%03d", Grouped(n/1000), n%1000)
}
