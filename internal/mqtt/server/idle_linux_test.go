package server_test

import (
	"fmt"
	"runtime"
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
