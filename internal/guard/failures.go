package guard

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

const (
	failureWindow  = time.Minute
	maxFailureKeys = 100_000
)

var failureSeed = maphash.MakeSeed()

// failures counts failed logins by address and name, a minute at a time. A
// stranger therefore cannot lock a user out from another address.
type failures struct {
	limit  int
	mu     sync.Mutex
	since  time.Time
	counts map[failureKey]int
}

type failureKey struct {
	from netip.Addr
	name uint64 // a hash; 0 stands for all names
}

func (f *failures) key(from netip.Addr, name string) failureKey {
	if from.Is6() && !from.IsLoopback() { // one host commands a whole /64
		from = netip.PrefixFrom(from, 64).Masked().Addr()
	}
	return failureKey{from, maphash.String(failureSeed, name)}
}

func (f *failures) exceeded(key failureKey) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.since) >= failureWindow {
		f.counts = nil
	}
	return f.counts[key]+f.counts[failureKey{from: key.from}] >= f.limit
}

func (f *failures) add(key failureKey) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.counts == nil {
		f.since, f.counts = time.Now(), map[failureKey]int{}
	}
	// Filling the table with invented names must not buy free guesses.
	if len(f.counts) >= maxFailureKeys/2 && f.counts[key] == 0 {
		key.name = 0
	}
	if len(f.counts) < maxFailureKeys || f.counts[key] > 0 {
		f.counts[key]++
	}
}
