// Package retainedimport reads all retained messages of a running broker.
//
// MQTT has no request for that, and no end of the list. A broker sends them after a
// SUBSCRIBE, and silently drops what does not fit the client's queue. So the filter
// is read twice, at QoS 2 to learn each message's QoS and at QoS 0, which needs no
// queue. Topics that only the second reading found are then asked for by name.
package retainedimport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

const (
	// A reading is over when quietPings pings in a row bring no retained message.
	quietPings = 5
	pingPause  = 100 * time.Millisecond
	// namesAtOnce is well below the queue of any broker's default settings.
	namesAtOnce = 20
)

// Source is the broker to read.
type Source struct {
	Address            client.Address
	TLS                *tls.Config
	Username, Password string
	ClientID           string
	Filter             string
}

// Result is what was found.
type Result struct {
	Messages map[string]*mqtt.Message // by topic
	Skipped  map[string]error         // topics whose message mqttguard cannot take
}

type fetcher struct {
	Result
	conn     *client.Conn
	limits   config.Limits
	progress func(found int)

	bytes  int64
	lastID uint16
}

// Fetch calls progress for each topic that it finds.
func Fetch(ctx context.Context, source Source, limits config.Limits, progress func(found int)) (Result, error) {
	conn, err := connect(ctx, source, limits.MaxPacketSize)
	if err != nil {
		return Result{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	f := fetcher{Result: Result{map[string]*mqtt.Message{}, map[string]error{}}, conn: conn, limits: limits, progress: progress}
	if err := f.fetch(source.Filter); err != nil {
		return Result{}, cmp.Or(context.Cause(ctx), err)
	}
	return f.Result, nil
}

func connect(ctx context.Context, source Source, maxRead int) (*client.Conn, error) {
	login := mqtt.Connect{
		Version: mqtt.V5, ClientID: source.ClientID, CleanStart: true, Username: source.Username, ReceiveMaximum: math.MaxUint16,
	}
	if source.Password != "" {
		login.Password = []byte(source.Password)
	}
	conn, err := client.Dial(ctx, source.Address, source.TLS, login, maxRead)
	if errors.Is(err, client.CodeError(mqtt.UnsupportedVersion)) || errors.Is(err, client.ErrClosed) {
		login.Version = mqtt.V311
		return client.Dial(ctx, source.Address, source.TLS, login, maxRead)
	}
	return conn, err
}

func (f *fetcher) fetch(filter string) error {
	if err := f.read([]string{filter}, f.conn.MaxQoS, nil); err != nil {
		return err
	}
	withQoS := maps.Clone(f.Messages)
	if err := f.read([]string{filter}, 0, nil); err != nil {
		return err
	}
	var late []string
	for name := range f.Messages {
		if withQoS[name] == nil {
			late = append(late, name)
		}
	}
	for names := range slices.Chunk(late, namesAtOnce) {
		if err := f.read(names, f.conn.MaxQoS, new(len(names))); err != nil {
			return err
		}
	}
	return nil
}

// read subscribes, and takes messages until the broker is quiet or the expected number has come.
func (f *fetcher) read(filters []string, qos byte, expected *int) error {
	f.lastID = f.lastID%math.MaxUint16 + 1
	subscribe := client.Packet{Type: mqtt.TypeSubscribe, ID: f.lastID}
	for _, filter := range filters {
		subscribe.Filters = append(subscribe.Filters, mqtt.Subscription{Filter: filter, QoS: qos})
	}
	if err := f.conn.Send(subscribe); err != nil {
		return err
	}
	total, err := f.readUntil(mqtt.TypeSuback)
	for quiet := 0; err == nil && quiet < quietPings && (expected == nil || total < *expected); {
		var taken int
		_ = f.conn.Send(client.Packet{Type: mqtt.TypePingreq}) // if it fails, the read tells why
		if taken, err = f.readUntil(mqtt.TypePingresp); taken > 0 {
			total, quiet = total+taken, 0
		} else {
			quiet++
			time.Sleep(pingPause)
		}
	}
	return err
}

// readUntil returns how many retained messages came before a packet of this type.
func (f *fetcher) readUntil(last mqtt.Type) (taken int, err error) {
	for err == nil {
		var p client.Packet
		if p, err = f.conn.Read(); err != nil {
			break
		}
		f.acknowledge(p)
		switch {
		case p.Type == mqtt.TypeDisconnect:
			err = fmt.Errorf("the broker ended the connection: %w", client.CodeError(p.Code))
		case slices.ContainsFunc(p.Granted, mqtt.Code.Failed):
			err = fmt.Errorf("the broker refused the subscription: %w", client.CodeError(slices.Max(p.Granted)))
		case p.Type == last:
			return taken, nil
		case p.Type == mqtt.TypePublish && p.Message.Retain: // without the flag it is live traffic
			taken++
			err = f.take(p.Message, p.Unusable)
		}
	}
	return taken, err
}

func (f *fetcher) acknowledge(p client.Packet) {
	answer := client.Packet{ID: p.ID}
	switch {
	case p.Type == mqtt.TypePubrel:
		answer.Type = mqtt.TypePubcomp
	case p.Type != mqtt.TypePublish || p.Message.QoS == 0:
		return
	case p.Message.QoS == 1:
		answer.Type = mqtt.TypePuback
	default:
		answer.Type = mqtt.TypePubrec
	}
	_ = f.conn.Send(answer) // if it fails, the next read tells why
}

func (f *fetcher) take(m *mqtt.Message, unusable error) error {
	if errors.Is(unusable, client.ErrOversized) {
		unusable = errors.New("it is larger than limits.max_packet_size")
	} else if topic.Levels(m.Topic) > f.limits.MaxTopicLevels {
		unusable = errors.New("it has more levels than limits.max_topic_levels")
	}
	if why := cmp.Or(unusable, topic.CheckName(m.Topic), m.CheckText()); why != nil {
		f.Skipped[m.Topic] = why
		f.bytes += m.Size()
	} else if len(m.Payload) > 0 {
		if earlier := f.Messages[m.Topic]; earlier != nil {
			m.QoS, f.bytes = max(m.QoS, earlier.QoS), f.bytes-earlier.Size()
		}
		f.Messages[m.Topic], f.bytes = m, f.bytes+m.Size()
		f.progress(len(f.Messages))
	}
	if f.bytes > f.limits.MaxRetainedBytes {
		return errors.New("there are more retained messages than limits.max_retained_bytes allows; raise it")
	}
	return nil
}
