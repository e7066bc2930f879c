package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// limitHeadroom has Go collect garbage sooner in a large heap, unless the operator has set GOGC.
// By default a heap may double between collections. But a broker's is mostly sessions and
// messages that stay, and passing a message on makes no garbage.
func limitHeadroom() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(headroomPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new([32]byte), func(struct{}) { limitHeadroom() }, struct{}{}) // after the next collection
}

// headroomPercent lets a heap grow by 16 MiB, but by at least 40% and at most 100%.
func headroomPercent(live uint64) int {
	const headroom = 16 << 20
	return int(min(max(100*headroom/max(live, 1), 40), 100))
}
