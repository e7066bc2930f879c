package broker

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// BenchmarkDurableDelivery has a publisher keep 1,000 messages of 100 bytes in
// flight to a persistent subscriber. Each is on disk before it is acknowledged.
func BenchmarkDurableDelivery(b *testing.B) {
	const window, burst = 1000, 100
	r := newRig(b, entities)
	subscriber, publisher := r.connect("alice", raw.Session("c")).Subscribe("#", 1), r.connect("alice")
	messages := bytes.Repeat(raw.Packet(0x32, raw.Text("alice/a"), []byte{0, 1, 0}, make([]byte, 100)), burst)
	total := (b.N + burst - 1) / burst * burst
	received := make(chan error, 1)
	b.ResetTimer()
	go func() { received <- acknowledge(subscriber.Conn, total) }()
	acks := bytes.Repeat([]byte{0x40, 2, 0, 1}, burst)
	for sent := 0; sent < total+window; sent += burst {
		if sent >= window {
			publisher.Exchange(nil, acks)
		}
		if sent < total {
			publisher.Exchange(messages, nil)
		}
	}
	if err := <-received; err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(total)/b.Elapsed().Seconds(), "msg/s")
}

// acknowledge reads so many messages at QoS 1, and answers them in batches.
func acknowledge(conn io.ReadWriter, count int) error {
	out := bufio.NewWriterSize(conn, 400)
	in := mqtt.NewReader(conn, 1<<20)
	for range count {
		var p mqtt.Publish
		frame, err := in.Next()
		if err == nil {
			err = p.Decode(frame, mqtt.V5)
		}
		if err == nil {
			_, err = out.Write(mqtt.AppendAck(nil, mqtt.V5, mqtt.TypePuback, p.ID, mqtt.Success))
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

// BenchmarkPolicies puts the load of "make bench" on a broker in this process,
// where it can be profiled.
func BenchmarkPolicies(b *testing.B) {
	r := newRig(b, bench.Policy+"requesters: {bob: {attributes: {role: carer}}}\n")
	r.use(r.cfg.PasswordFile, testkit.Passwords("sensor0", "bob"))
	login := func(user string) bench.Login { return bench.Login{User: user, Password: testkit.Password(user)} }
	target := bench.Target{Address: r.address, Topic: "bench", Publisher: login("sensor0"), Subscriber: login("bob"), Reduced: true}
	for _, subscribers := range []int{1, 50} {
		for qos := range 2 {
			b.Run(fmt.Sprintf("1to%d-qos%d", subscribers, qos), func(b *testing.B) {
				load := bench.Load{Publishers: 1, Subscribers: subscribers, QoS: qos, Window: 1024, Duration: 5 * time.Second}
				for b.Loop() {
					result, err := bench.Run(b.Context(), target, load, nil)
					if err != nil {
						b.Fatal(err)
					}
					b.ReportMetric(result.PerSecond(), "msg/s")
				}
			})
		}
	}
}
