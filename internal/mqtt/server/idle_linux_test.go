package server_test

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestIdleConnectionsHaveNoGoroutines(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, _ *running, connect func(string) wireClient) {
		const connections = 50
		before := runtime.NumGoroutine()
		for n := range connections {
			connect(fmt.Sprint(n)).exchange(ping, pong)
		}
		testkit.Eventually(t, "the goroutines to end", func() bool { return runtime.NumGoroutine() < before+connections/5 })
	})
}

func TestConnectionsThatEndGiveTheirBuffersBack(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, _ *running, connect func(string) wireClient) {
		const connections, pings, largeBuffer = 100, 600, 64 << 10
		var clients []wireClient
		for n := range connections {
			clients = append(clients, connect(fmt.Sprint(n)))
		}
		forbidden := []byte{0x20, 0}
		last, answers := slices.Concat(bytes.Repeat(ping, pings), forbidden), bytes.Repeat(pong, pings)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for _, c := range clients {
			c.exchange(last, answers)
		}
		runtime.ReadMemStats(&after)
		if each := (after.TotalAlloc - before.TotalAlloc) / connections; each >= largeBuffer {
			t.Errorf("each connection took %d new bytes to end", each)
		}
	})
}
