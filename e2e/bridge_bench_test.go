package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

// BenchmarkBridge compares one QoS 1 stream across the bridge with the same stream
// through a Mosquitto alone. The two alternate, and it reports their medians:
//
//	go test ./e2e -run '^$' -bench Bridge -benchtime 5x
func BenchmarkBridge(b *testing.B) {
	const conf = bridgeQueues + "max_inflight_messages 1000\n"
	for _, protocol := range []string{"5", "3.1.1"} {
		for _, direction := range []string{"out", "in"} {
			b.Run(protocol+"/"+direction, func(b *testing.B) {
				alone, behind := testkit.Mosquitto(b, conf), testkit.Mosquitto(b, conf)
				from, to := serveBridged(b, behind.Address, protocol).Address, behind.Address
				if direction == "in" {
					from, to = to, from
				}
				var direct, bridged []float64
				for b.Loop() {
					direct = append(direct, streamRate(b, alone.Address, alone.Address))
					bridged = append(bridged, streamRate(b, from, to))
				}
				median := func(rates []float64) float64 { return slices.Sorted(slices.Values(rates))[len(rates)/2] }
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(median(direct), "direct-msgs/s")
				b.ReportMetric(median(bridged), "bridged-msgs/s")
				b.ReportMetric(100*median(bridged)/median(direct), "%-of-direct")
			})
		}
	}
}

func streamRate(b *testing.B, from, to string) float64 {
	b.Helper()
	alice := bench.Login{User: "alice", Password: testkit.Password("alice")}
	target := bench.Target{Address: from, SubscriberAddress: to, Topic: "home", Publisher: alice, Subscriber: alice}
	load := bench.Load{Publishers: 1, Subscribers: 1, QoS: 1, Window: 1000, Duration: 2 * time.Second}
	result, err := bench.Run(b.Context(), target, load, nil)
	if err != nil {
		b.Fatal(err)
	}
	return result.PerSecond()
}
