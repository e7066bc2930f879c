package bench

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

const (
	largestPacket = 64 << 10
	// A read of so many bytes of messages, or of acknowledgements, suggests that more wait.
	manyMessages, manyAcknowledgements = 32 << 10, 2 << 10
	// disconnectTime is short, as a broker that has stopped reading must not hold a run up.
	disconnectTime = 100 * time.Millisecond
)

// patience is how long the broker may be silent while it owes something.
var patience = 10 * time.Second

func parseAddress(text string) (client.Address, error) {
	url := text
	if !strings.Contains(text, "://") {
		url = "tcp://" + text
	}
	address, err := client.ParseAddress(url)
	switch {
	case errors.Is(err, client.ErrLoginInURL):
		err = errors.New("the address holds a login; give the name and password separately")
	case err != nil:
		err = fmt.Errorf("address %q is neither host:port nor a tcp://, tls://, ws:// or wss:// URL", text)
	}
	return address, err
}

// A conn is a logged-in connection.
type conn struct {
	stream *client.Stream
	frames *mqtt.Reader

	largeRead int
	behind    bool // the last read was large, or filled the buffer
}

func newConn(stream *client.Stream, largeRead int) *conn {
	c := &conn{stream: stream, largeRead: largeRead}
	c.frames = mqtt.NewReader(c, largestPacket)
	return c
}

// dial logs in with a clean session.
func (t Target) dial(ctx context.Context, login Login, largeRead int) (*conn, error) {
	address, err := parseAddress(t.Address)
	if err != nil {
		return nil, err
	}
	connect := mqtt.Connect{
		Version: mqtt.V311, ClientID: "bench" + rand.Text()[:16], CleanStart: true,
		KeepAlive: math.MaxUint16, // 18 hours, which spares the pings
	}
	if login.User != "" {
		connect.Username, connect.Password = login.User, []byte(login.Password)
	}
	stream, err := client.Open(ctx, address, t.TLS, &connect)
	refused := errors.Is(err, client.CodeError(mqtt.BadUserNameOrPassword)) || errors.Is(err, client.CodeError(mqtt.NotAuthorized))
	switch {
	case refused && login.User == "":
		return nil, errors.New("the broker refuses anonymous clients; give a user name and password")
	case refused:
		return nil, fmt.Errorf("the broker refused the name or password of %q", login.User)
	case err != nil:
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return newConn(stream, largeRead), nil
}

func (c *conn) subscribe(ctx context.Context, filter string, qos byte) error {
	defer context.AfterFunc(ctx, c.hangUp)()
	granted, err := c.askFor(mqtt.Subscription{Filter: filter, QoS: qos})
	if err != nil {
		return cmp.Or(context.Cause(ctx), fmt.Errorf("subscribing: %w", err))
	}
	if granted != mqtt.Code(qos) {
		return fmt.Errorf("the broker did not grant QoS %d on %s (return code 0x%02X)", qos, filter, byte(granted))
	}
	return nil
}

func (c *conn) unsubscribe(filter string) error {
	if _, err := c.stream.Write(mqtt.AppendSubscriptions(nil, mqtt.V311, mqtt.TypeUnsubscribe, 1, []mqtt.Subscription{{Filter: filter}})); err != nil {
		return err
	}
	return c.expect(mqtt.TypeUnsuback)
}

func (c *conn) expect(t mqtt.Type) error {
	f, err := c.await()
	if err == nil && f.Type() != t {
		err = fmt.Errorf("unexpected packet 0x%02X", f.Header)
	}
	return err
}

func (c *conn) askFor(s mqtt.Subscription) (granted mqtt.Code, err error) {
	if _, err := c.stream.Write(mqtt.AppendSubscriptions(nil, mqtt.V311, mqtt.TypeSubscribe, 1, []mqtt.Subscription{s})); err != nil {
		return 0, err
	}
	f, err := c.await()
	if err != nil {
		return 0, err
	}
	_, _, codes, err := mqtt.DecodeAnswer(f, mqtt.V311)
	if err != nil || f.Type() != mqtt.TypeSuback || len(codes) != 1 {
		return 0, errors.New("the answer is not MQTT 3.1.1")
	}
	return codes[0], nil
}

// await returns the next packet, waiting for it no longer than patience.
func (c *conn) await() (mqtt.Frame, error) {
	_ = c.stream.SetReadDeadline(time.Now().Add(patience)) // A broken connection fails the read.
	defer func() { _ = c.stream.SetReadDeadline(time.Time{}) }()
	return c.frames.Next()
}

// Read is what frames reads from.
func (c *conn) Read(p []byte) (int, error) {
	n, err := c.stream.Read(p)
	c.behind = n == len(p) || n > c.largeRead
	if errors.Is(err, io.EOF) {
		err = client.ErrClosed
	}
	return n, err
}

func (c *conn) hangUp() { c.stream.Disconnect(disconnectTime) }
