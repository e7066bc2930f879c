package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

const brief = 50 * time.Millisecond

// mosquitto has a long queue: with several publishers, it falls behind with the acknowledgements.
func mosquitto(t *testing.T, conf string) Target {
	return Target{Address: testkit.Mosquitto(t, "set_tcp_nodelay true\nmax_queued_messages 1000000\n"+conf).Address, Topic: "bench"}
}

func TestLoadsAreDeliveredInFull(t *testing.T) {
	target := mosquitto(t, "")
	for _, load := range []Load{
		{Publishers: 2, Subscribers: 2, QoS: 1, Window: 64, Topics: 300},
		{Publishers: 6, Subscribers: 3, Window: 4, Rate: 1000, Filters: 2, Resubscribes: 200},
		{Publishers: 1, Subscribers: 1, Window: 1000},
		{Publishers: 1, Subscribers: 3, QoS: 1, Window: 100, Pause: time.Millisecond},
		{Publishers: 12, Subscribers: 2, QoS: 1, Window: 1},
		{Publishers: 2, Subscribers: 2, QoS: 1, Window: 7, Rate: 1000},
	} {
		load.Duration = brief
		result, err := Run(t.Context(), target, load, nil)
		if err != nil {
			t.Fatalf("%+v: %v", load, err)
		}
		if result.Deliveries == 0 || result.Deliveries%int64(load.readers()) != 0 {
			t.Errorf("%+v: %d deliveries", load, result.Deliveries)
		}
		if timed := result.P50 > 0 && result.P99 >= result.P50; timed != (load.Rate > 0) {
			t.Errorf("%+v: p50 %v, p99 %v", load, result.P50, result.P99)
		}
		if most := float64(load.Rate*load.readers()) * 1.1; most > 0 && result.PerSecond() > most {
			t.Errorf("%+v: %.0f deliveries a second", load, result.PerSecond())
		}
	}
}

func TestRetainedMessagesAreCounted(t *testing.T) {
	target, stock := mosquitto(t, ""), Retained{Publishers: 2, Topics: 150}
	if err := errors.Join(stock.Write(t.Context(), target), stock.Verify(t.Context(), target)); err != nil {
		t.Fatal(err)
	}
	stock.Topics--
	expectError(t, stock.Verify(t.Context(), target), "was not written")
	if size := len(stock.message(target, 1, 2).Payload); size != 46 {
		t.Errorf("a payload has %d bytes", size)
	}
}

func TestAFaultyBrokerGetsNoResult(t *testing.T) {
	target := mosquitto(t, "")
	swap := func(old, replacement string) func([]byte) []byte {
		return func(p []byte) []byte { return bytes.Replace(p, []byte(old), []byte(replacement), 1) }
	}
	for name, c := range map[string]struct {
		fault func(packet []byte) []byte
		want  string
	}{
		"lost":        {func([]byte) []byte { return nil }, "lost, repeated or reordered"},
		"repeated":    {func(p []byte) []byte { return append(p, p...) }, "lost, repeated or reordered"},
		"changed":     {swap("lat", "LAT"), "changed a payload"},
		"misdirected": {swap("sensor0", "sensor1"), "no publisher's topic"},
	} {
		t.Run(name, func(t *testing.T) {
			faulty := Target{Address: tamper(t, target.Address, c.fault), Topic: "bench"}
			_, err := Run(t.Context(), faulty, Load{Publishers: 1, Subscribers: 1, Window: 64, Duration: time.Hour}, nil)
			expectError(t, err, c.want)
		})
	}
}

func TestSilenceIsExplained(t *testing.T) {
	defer func(usual time.Duration) { patience = usual }(patience)
	patience = 2 * time.Second
	load := Load{Publishers: 1, Subscribers: 1, Window: 1, Duration: time.Hour}

	lossy := tamper(t, mosquitto(t, "").Address, func([]byte) []byte { return nil })
	_, err := Run(t.Context(), Target{Address: lossy, Topic: "bench"}, load, nil)
	expectError(t, err, errStalled.Error())

	dir := testkit.Dir(t, map[string]string{"acl": "topic write #\n"})
	_, err = Run(t.Context(), mosquitto(t, "acl_file "+dir+"/acl"), load, nil)
	expectError(t, err, "nothing arrived on bench/")
}

func TestUnreducedPayloadsDoNotPassAsReduced(t *testing.T) {
	target := mosquitto(t, "")
	target.Reduced = true
	_, err := Run(t.Context(), target, Load{Publishers: 1, Subscribers: 1, Window: 1, Duration: brief}, nil)
	expectError(t, err, "not reduced as expected")

	sent := []byte(`{"seq":7,"lat":48.745,"lon":9.107,"bpm":87.5,"ssid":"home"}`)
	for delivered, right := range map[string]bool{
		`{"seq":7,"lat":48.748,"lon":9.101,"bpm":90}`:               true,
		`{"seq":8,"lat":48.748,"lon":9.101,"bpm":90}`:               false,
		`{"seq":7,"lat":48.745,"lon":9.107,"bpm":90}`:               false,
		`{"seq":7,"lat":48.768,"lon":9.101,"bpm":90}`:               false,
		`{"seq":7,"lat":48.748,"lon":9.101,"bpm":80}`:               false,
		`{"seq":7,"lat":48.748,"lon":9.101,"bpm":90}x`:              false,
		`{"seq":7,"lat":48.748,"lon":9.101,"bpm":90,"ssid":"home"}`: false,
	} {
		if err := checkReduced(sent, []byte(delivered)); (err == nil) != right {
			t.Errorf("%s: %v", delivered, err)
		}
	}
}

func TestCancellingEndsARun(t *testing.T) {
	target := mosquitto(t, "")
	for _, rate := range []int{0, 100} {
		ctx, cancel := context.WithTimeout(t.Context(), 4*brief)
		_, err := Run(ctx, target, Load{Publishers: 2, Subscribers: 2, Window: 64, Rate: rate, Duration: time.Hour}, nil)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("rate %d: %v", rate, err)
		}
	}
}

func TestIdleConnectionsMustLast(t *testing.T) {
	m := testkit.Mosquitto(t, "")
	target := Target{Address: m.Address, Topic: "bench"}
	if err := Idle(t.Context(), target, 20, func() error { return nil }); err != nil {
		t.Fatal(err)
	}
	expectError(t, Idle(t.Context(), target, 20, func() error { m.Kill(); return nil }), "did not last")
}

func TestPayloadsAreDistinctJSONOf100Bytes(t *testing.T) {
	distinct := map[string]bool{}
	for seq, tail := range sentTails() {
		if p := appendPayload(nil, uint64(seq), tail); len(p) != 100 || !json.Valid(p) {
			t.Fatalf("%d bytes: %s", len(p), p)
		}
		distinct[string(tail)] = true
	}
	if len(distinct) != variants {
		t.Errorf("%d distinct readings", len(distinct))
	}
}

func TestPercentilesAreWithinOnePercent(t *testing.T) {
	for _, unit := range []time.Duration{1, time.Microsecond, time.Second} {
		var h histogram
		for i := range 1000 {
			h.add(time.Duration(i+1) * unit)
		}
		for _, percent := range []int64{1, 50, 99} {
			if got, want := h.percentile(percent), time.Duration(10*percent)*unit; (got - want).Abs() > want/100 {
				t.Errorf("p%d = %v, want %v", percent, got, want)
			}
		}
	}
}

// A loop is a connection that reads what was written to it.
type loop struct {
	net.Conn
	data bytes.Buffer
}

func (l *loop) Read(p []byte) (int, error)  { return l.data.Read(p) }
func (l *loop) Write(p []byte) (int, error) { return l.data.Write(p) }

func TestMessagesCostNoAllocation(t *testing.T) {
	r := newRun(t.Context(), mosquitto(t, ""), Load{Publishers: 1, Subscribers: 1, QoS: 1, Window: 1024})
	p, err := r.newPublisher(0)
	s, err2 := r.newSubscriber(0)
	if err := errors.Join(err, err2); err != nil {
		t.Fatal(err)
	}
	defer p.conn.hangUp()
	defer s.conn.hangUp()
	r.publishers, r.delivered = []*publisher{p}, *sentTails()
	wire := new(loop)
	p.conn, s.conn = newConn(&client.Stream{Conn: wire}, 0), newConn(&client.Stream{Conn: wire}, 0)
	allocations := testing.AllocsPerRun(10, func() {
		err := p.send(maxBatch)
		for err == nil && wire.data.Len() > 0 {
			err = s.verifyBatch()
		}
		if err := errors.Join(err, s.acknowledge()); err != nil {
			t.Fatal(err)
		}
		wire.data.Reset()
	})
	if allocations != 0 || s.received.Load() != 11*maxBatch {
		t.Errorf("%v allocations for a batch; %d messages received", allocations, s.received.Load())
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

// tamper returns the address of a proxy that alters one delivery on each connection, after the probe's share.
func tamper(t *testing.T, broker string, fault func(packet []byte) []byte) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client, broker, fault)
		}
	}()
	return listener.Addr().String()
}

func relay(client net.Conn, broker string, fault func(packet []byte) []byte) {
	defer client.Close()
	server, err := net.Dial("tcp", broker)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	from, count := mqtt.NewReader(server, largestPacket), 0
	for f, err := from.Next(); err == nil; f, err = from.Next() {
		packet := append(binary.AppendUvarint([]byte{f.Header}, uint64(len(f.Body))), f.Body...)
		if count++; count == variants+10 {
			packet = fault(packet)
		}
		_, _ = client.Write(packet)
	}
}
