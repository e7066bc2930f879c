package sensorstate

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

const (
	defaultMaxTopics = 1_000_000
	defaultMaxBytes  = 256 << 20
)

// Options configure a Store. The zero value is ready to use.
type Options struct {
	// MaxTopics and MaxBytes limit the values kept; the defaults are a million
	// and 256 MiB. Values that no condition reads make room for new ones.
	MaxTopics int
	MaxBytes  int64
	// Log gets each change of a situation, and failures. It gets no payloads.
	Log *slog.Logger
	// Providers supply context.NAME, by name.
	Providers map[string]Provider
	// History is set by the broker when it has an InfluxDB. Other programs leave it nil.
	History history.Archive
}

// Store holds context. It is safe for concurrent use.
type Store struct {
	db      *bbolt.DB
	log     *slog.Logger
	limited *ratelog.Logger
	archive history.Archive
	sources map[string]*source

	maxTopics, maxBytes int64
	used                usage
	holdings            holdings
	seed                maphash.Seed
	shards              [shardCount]shard

	reload   sync.Mutex
	plan     atomic.Pointer[plan]
	retained stored.RetainedValues // nil: there are none
	restored *restored             // from Open until the first Use

	handedOver handedOver

	passes     atomic.Uint64
	asked      askedInstances
	needsSweep atomic.Bool // some instances may be unused
	timers     timers
	unsaved    unsavedInstances
	saving     sync.Mutex    // so that an older record never lands after a newer one
	warm       chan struct{} // a new plan may have windows to fill

	background sync.WaitGroup
	close      func() error
}

var _ eval.Context = (*Store)(nil)

// Open returns a store with the context that db holds. With a nil db, context is
// kept in memory only. The caller closes db, after the store.
func Open(db *bbolt.DB, o Options) (*Store, error) {
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Store{
		db:        db,
		log:       log,
		limited:   ratelog.New(log),
		archive:   o.History,
		maxTopics: int64(cmp.Or(o.MaxTopics, defaultMaxTopics)),
		maxBytes:  cmp.Or(o.MaxBytes, defaultMaxBytes),
		seed:      maphash.MakeSeed(),
		timers:    timers{sooner: make(chan struct{}, 1)},
		unsaved:   unsavedInstances{changed: map[instanceName]savedInstance{}},
		warm:      make(chan struct{}, 1),
	}
	s.holdings.limit, s.holdings.byUser = amount{s.maxTopics, s.maxBytes}, map[string]*holder{}
	for i := range s.shards {
		s.shards[i].entries = map[string]*entry{}
		s.shards[i].unsaved = map[string]note{}
	}
	s.plan.Store(&plan{})
	if err := s.addSources(o.Providers); err != nil {
		return nil, err
	}
	if db != nil {
		if err := s.load(); err != nil {
			return nil, fmt.Errorf("reading context from %s: %w", db.Path(), err)
		}
	}
	s.start()
	return s, nil
}

func (s *Store) start() {
	ctx, stop := context.WithCancel(context.Background())
	s.background.Go(func() { s.runTimers(ctx) })
	s.background.Go(func() { s.runSweeps(ctx) })
	for _, src := range s.sources {
		s.background.Go(func() { s.poll(ctx, src) })
	}
	if s.archive != nil {
		s.background.Go(func() { s.warmUp(ctx) })
	}
	if s.db != nil {
		s.background.Go(func() { s.writeBehind(ctx) })
	}
	s.close = sync.OnceValue(func() error {
		stop()
		s.background.Wait()
		return s.saveLast()
	})
}

// Close stops timers and providers, and saves what is not saved yet.
func (s *Store) Close() error { return s.close() }

// Usage returns how much of MaxTopics and MaxBytes is taken.
func (s *Store) Usage() (topics int, bytes int64) {
	return int(s.used.topics.Load()), s.used.bytes.Load()
}

// signal wakes the goroutine that waits on c, now or when it next waits.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
