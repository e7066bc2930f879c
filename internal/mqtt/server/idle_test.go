package server_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// A wireClient speaks MQTT 3.1.1, with or without TLS.
type wireClient struct {
	net.Conn
	t      *testing.T
	socket *pausing
}

// pausing can hold back the end of what is written, to cut a packet or a TLS record in two.
type pausing struct {
	net.Conn
	holds int
	held  []byte
}

func (p *pausing) Write(data []byte) (int, error) {
	all := slices.Concat(p.held, data)
	cut := max(len(all)-p.holds, 0)
	p.held = all[cut:]
	_, err := p.Conn.Write(all[:cut])
	return len(data), err
}

func (c wireClient) exchange(send, want []byte) {
	c.t.Helper()
	_, err := c.Write(send)
	must(c.t, err)
	got := make([]byte, len(want))
	if n, err := io.ReadFull(c, got); !bytes.Equal(got[:n], want) {
		c.t.Fatalf("got %d bytes, % .20x (error %v); want % .20x", n, got[:n], err, want)
	}
}

func (c wireClient) subscribe(filter string) wireClient {
	c.exchange(raw.Packet(0x82, []byte{0, 1}, raw.Text(filter), []byte{0}), []byte{0x90, 3, 0, 1, 0})
	return c
}

var ping, pong = []byte{0xc0, 0}, []byte{0xd0, 0}

// withAndWithoutTLS gives the test a way to log in as alice. The broker's first listener is always plain.
func withAndWithoutTLS(t *testing.T, test func(t *testing.T, r *running, connect func(id string) wireClient)) {
	for listener, name := range []string{"plain", "TLS"} {
		t.Run(name, func(t *testing.T) {
			ca := testkit.NewCA(t)
			r := start(t, certificateFiles(ca), "", "tls: {cert: cert.pem, key: key.pem}")
			config := ca.ClientTLS()
			config.ServerName = "localhost"
			test(t, r, func(id string) wireClient {
				socket := &pausing{Conn: raw.Dial(t, r.address(listener)).Conn}
				must(t, socket.SetDeadline(time.Now().Add(3*testkit.Patience)))
				c := wireClient{socket, t, socket}
				if name == "TLS" {
					c.Conn = tls.Client(socket, config)
				}
				c.exchange(raw.ConnectV3(4, "alice", id), accepted)
				return c
			})
		})
	}
}

func TestPartsOfPacketsWaitWhileOthersUseTheBuffer(t *testing.T) {
	withAndWithoutTLS(t, func(_ *testing.T, _ *running, connect func(string) wireClient) {
		slow, other := connect("slow").subscribe("alice/slow"), connect("other").subscribe("alice/other")
		noise := raw.Packet(0x30, raw.Text("alice/other"), bytes.Repeat([]byte("n"), 3000))
		for _, size := range []int{0, 100, 20_000, 200_000} {
			packet := raw.Packet(0x30, raw.Text("alice/slow"), bytes.Repeat([]byte("s"), size))
			for _, holds := range []int{1, 9, len(packet) - 1, len(packet) / 2} {
				slow.socket.holds = holds
				slow.exchange(packet, nil)
				other.exchange(noise, noise)
				slow.socket.holds = 0
				slow.exchange(ping, slices.Concat(packet, pong))
			}
		}
	})
}

func TestAReaderThatStopsHoldsUpNoOneAndMissesNothing(t *testing.T) {
	withAndWithoutTLS(t, func(_ *testing.T, _ *running, connect func(string) wireClient) {
		stopped, echo := connect("stopped").subscribe("alice/a"), connect("echo").subscribe("alice/a")
		message := func(n int) []byte { return raw.Packet(0x30, raw.Text("alice/a"), fmt.Appendf(nil, "%3000d", n)) }
		const count = 4000 // more than the kernel takes
		for n := range count {
			echo.exchange(message(n), message(n))
		}
		for n := range count {
			stopped.exchange(nil, message(n))
		}
		stopped.exchange(ping, pong)
	})
}

func TestATakeoverEndsAConnectionThatIsIdleOrStuckInAWrite(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, r *running, connect func(string) wireClient) {
		idle := connect("c")
		stuck := connect("c").subscribe("alice/a")
		if rest, err := io.ReadAll(idle); len(rest) > 0 || err != nil {
			t.Errorf("the idle one gets % x (error %v)", rest, err)
		}
		writer := r.connect("alice")
		for range 12 {
			writer.Publish("alice/a", string(make([]byte, 1<<20)), 1)
		}
		connect("c").exchange(ping, pong)
		if _, err := io.Copy(io.Discard, stuck); os.IsTimeout(err) {
			t.Error("the stuck one stays open")
		}
	})
}

func TestAClientThatClosesItsHalfGetsAllItsAnswers(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, _ *running, connect func(string) wireClient) {
		c := connect("c")
		var messages, want []byte
		for id := byte(1); id <= 200; id++ { // more than one read takes
			messages = append(messages, raw.Packet(0x32, raw.Text("alice/a"), []byte{0, id}, make([]byte, 1000))...)
			want = append(want, 0x40, 2, 0, id)
		}
		c.exchange(messages, nil)
		if secure, ok := c.Conn.(*tls.Conn); ok {
			must(t, secure.CloseWrite()) // the socket stays open, so only TLS knows of the end
		} else {
			must(t, c.socket.Conn.(*net.TCPConn).CloseWrite())
		}
		if got, err := io.ReadAll(c); !bytes.Equal(got, want) || err != nil {
			t.Errorf("got %d bytes of %d (error %v)", len(got), len(want), err)
		}
	})
}

func TestAnIdleConnectionKeepsToItsKeepAlive(t *testing.T) {
	c := start(t, nil, "").connect("alice", func(c *packets.Connect) { c.KeepAlive = 1 })
	c.ExpectSilence()
	c.Exchange([]byte{0x30}, nil)
	c.ExpectDisconnect(0x8d)
}
