package bridge

import (
	"crypto/sha256"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const (
	// An echo is awaited for one to two generations. A generation ends after so
	// many ticks of a live connection, or when it has so many distinct messages.
	generationTicks = 120
	generationSize  = 1 << 17
)

// echoes recognises our own messages when a broker without No Local sends them
// back. It counts them, so that two equal messages stay two. If another client's
// equal message is taken for an echo, the echo passes in its place.
type echoes struct {
	// absent says that the upstream takes the bridge level and honours it.
	absent atomic.Bool

	mu                sync.Mutex
	current, previous map[digest]int
	ticks             int
	// The evidence on whether the upstream echoes.
	sent, sentByLastTick, returned, missed int
}

func newEchoes() *echoes { return &echoes{current: map[digest]int{}, previous: map[digest]int{}} }

func echoOf(m *mqtt.Message) digest {
	h := sha256.New()
	h.Write(append([]byte(m.Topic), 0))
	h.Write(m.Payload)
	return digest(h.Sum(nil))
}

func (e *echoes) expect(m *mqtt.Message) {
	d := echoOf(m)
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.current) >= generationSize {
		e.rotate()
	}
	e.current[d]++
	e.sent++
}

// take reports whether m is an echo, and then awaits one less.
func (e *echoes) take(m *mqtt.Message) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.current)+len(e.previous) == 0 {
		return false
	}
	d := echoOf(m)
	for _, generation := range [...]map[digest]int{e.previous, e.current} {
		switch generation[d] {
		case 0:
			continue
		case 1:
			delete(generation, d)
		default:
			generation[d]--
		}
		e.returned++
		return true
	}
	return false
}

// tick lets time pass, and reports whether the upstream seems not to echo.
func (e *echoes) tick() (silent bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ticks++; e.ticks >= generationTicks {
		e.rotate()
	}
	silent = e.sentByLastTick > 0 && e.returned == 0 || e.missed > e.returned
	e.sentByLastTick = e.sent
	return silent
}

func (e *echoes) rotate() {
	for _, count := range e.previous {
		e.missed += count
	}
	e.previous, e.current, e.ticks = e.current, map[digest]int{}, 0
}

// reset awaits no echo any more.
func (e *echoes) reset() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.current, e.previous = map[digest]int{}, map[digest]int{}
	e.sent, e.sentByLastTick, e.returned, e.missed = 0, 0, 0, 0
}

// encode lists the awaited echoes, each as often as it is due.
func (e *echoes) encode() []byte {
	e.mu.Lock()
	defer e.mu.Unlock()
	var due []byte
	for _, generation := range [...]map[digest]int{e.previous, e.current} {
		for d, count := range generation {
			due = append(due, slices.Repeat(d[:], min(count, generationSize))...)
		}
	}
	return due
}

func (e *echoes) load(due []byte) error {
	if len(due)%len(digest{}) != 0 {
		return errRecord
	}
	for d := range slices.Chunk(due, len(digest{})) {
		e.current[digest(d)]++
	}
	return nil
}
