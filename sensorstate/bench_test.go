package sensorstate

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
)

// reading is a payload of 100 bytes.
func reading(bpm int) []byte {
	return fmt.Appendf(nil, `{"bpm":%3d,"spo2":97,"steps":10423,"battery":81,"skin":33.4,"mode":"resting","tst":1750000000,"n":1}`, bpm)
}

// ward is a store with one topic for each of many owners.
type ward struct {
	*Store
	set      *eval.Set
	names    []string
	readings [][]byte
}

// newWard writes each topic once, and returns how many bytes that took for each.
func newWard(t testing.TB, policies string, owners int) (w *ward, bytesPerTopic float64) {
	t.Helper()
	store, err := Open(nil, Options{})
	check(t, err)
	t.Cleanup(func() { _ = store.Close() })
	w = &ward{Store: store, set: compile(t, policies)}
	w.Use(w.set)
	for i := range owners {
		w.names = append(w.names, fmt.Sprintf("heart/patient%06d", i))
	}
	for bpm := 60; bpm < 124; bpm++ {
		w.readings = append(w.readings, reading(bpm))
	}
	before := liveBytes()
	var m eval.Message
	for _, name := range w.names {
		m.Reset(w.set.Topic(name), w.readings[0], 0, false, time.Now())
		w.Update(&m)
	}
	return w, float64(liveBytes()-before) / float64(owners)
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// topics resolves the names beforehand, as a connection does.
func (w *ward) topics() (topics []*eval.Topic) {
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(w.names)) {
		topics = append(topics, w.set.Topic(strings.Clone(w.names[i])))
	}
	return topics
}

func TestATopicWithASituationTakesUnderAKilobyte(t *testing.T) {
	if size := len(reading(60)); size != 100 {
		t.Fatalf("the payload has %d bytes", size)
	}
	if _, size := newWard(t, emergency, 5000); size >= 1000 {
		t.Errorf("%.0f bytes", size)
	}
}

// BenchmarkReading goes through all owners in a shuffled order, so that with
// many of them nothing is in the processor's cache.
func BenchmarkReading(b *testing.B) {
	const windowed = entities + `situations: {tired: {when: 'mean(sensor("heart/{user}").bpm, "5m") > 150'}}`
	for _, c := range []struct{ name, policies string }{{"unread", entities}, {"situation", emergency}, {"window", windowed}} {
		for _, owners := range []int{100, 100_000} {
			b.Run(fmt.Sprintf("%s/owners=%d", c.name, owners), func(b *testing.B) {
				w, size := newWard(b, c.policies, owners)
				topics, now := w.topics(), time.Now()
				var m eval.Message
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					m.Reset(topics[i%owners], w.readings[i%len(w.readings)], 0, false, now)
					w.Update(&m)
				}
				b.ReportMetric(size, "B/topic")
			})
		}
	}
}

func BenchmarkReadingParallel(b *testing.B) {
	w, _ := newWard(b, emergency, 1000)
	topics, now := w.topics(), time.Now()
	var start atomic.Int64
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		var m eval.Message
		for i := int(start.Add(97)); pb.Next(); i++ {
			m.Reset(topics[i%len(topics)], w.readings[i%len(w.readings)], 0, false, now)
			w.Update(&m)
		}
	})
}

func BenchmarkSituation(b *testing.B) {
	w, _ := newWard(b, emergency, 100)
	situation, key, now := situationNamed(w.set, "emergency"), []byte("patient000042"), time.Now()
	for b.Loop() {
		w.Situation(situation, key, now)
	}
}

func BenchmarkReload(b *testing.B) {
	w, _ := newWard(b, emergency, 100_000)
	for b.Loop() {
		w.Use(compile(b, emergency))
	}
}
