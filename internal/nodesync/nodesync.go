// Package nodesync carries records, such as owners' files, between the nodes that share
// an upstream. Each record is one retained message there, sealed with the nodes' secret.
//
// The upstream is only trusted to pass messages on. Every node keeps all records, takes
// from a message only the versions that it lacks, and publishes its own copy again if the
// upstream's is older, damaged or gone. Each node also publishes a status, from which the
// others see whether they have what it has.
//
// It has a connection of its own, so that a stop never waits behind the bridge's backlog.
package nodesync

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
	"github.com/mqttguard/mqttguard/internal/ratelog"
)

const (
	firstDelay, longestDelay = 100 * time.Millisecond, 5 * time.Second
	// startTime is how long an upstream that does not answer holds up Start.
	startTime = 3 * time.Second
)

// Options are what a Sync works with.
type Options struct {
	DB     *bbolt.DB
	Secret []byte
	Kinds  map[string]records.Kind // by a name that never changes
	// Revision identifies the operator's files, which do not travel.
	Revision func() string
	Log      *slog.Logger
}

// Upstream is the broker that the nodes share: a *bridge.Bridge.
type Upstream interface {
	// ClientID differs between nodes, and outlives a restart.
	ClientID() string
	// DialSecond makes a connection with a clean session.
	DialSecond(ctx context.Context, maxRead int) (*client.Conn, error)
}

// Sync keeps this node's records and those of the others alike.
type Sync struct {
	records     *records.Set
	keys        *keys
	outbox      *outbox
	nodes       *nodeList
	revision    func() string
	log         *slog.Logger
	limited     *ratelog.Logger
	otherSecret sync.Once // warns of a node that has one

	// waiters are the calls of CatchUp.
	waiters chan chan context.Context
	// started lets Start return.
	started context.CancelFunc
	stop    context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	connected bool
	problem   string
}

// Open loads the records. Nothing travels before Start.
func Open(o Options) (*Sync, error) {
	k, err := newKeys(o.Secret)
	if err != nil {
		return nil, err
	}
	set, err := records.Open(o.DB, o.Kinds, o.Log)
	if err != nil {
		return nil, err
	}
	s := &Sync{
		records: set, keys: k, outbox: newOutbox(), nodes: new(nodeList), revision: o.Revision,
		log: o.Log, limited: ratelog.New(o.Log), waiters: make(chan chan context.Context), stop: func() {},
	}
	if err := set.Update(); err != nil { // what a crash or a deployment left unwritten
		s.fail(err)
	}
	return s, nil
}

// Start connects in the background for as long as it takes. It returns when the
// upstream's records are in force, or the first try has failed.
func (s *Sync) Start(upstream Upstream) {
	ctx, stop := context.WithCancel(context.Background())
	starting, started := context.WithTimeout(ctx, startTime)
	defer func() { <-starting.Done() }()
	s.stop, s.started = stop, started
	s.running.Go(func() {
		for delay := firstDelay; ; delay = min(2*delay, longestDelay) {
			began := time.Now()
			err := s.connect(ctx, upstream)
			if started(); ctx.Err() != nil {
				return
			}
			if s.fail(err); time.Since(began) > longestDelay {
				delay = firstDelay
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(delay/2 + rand.N(delay/2)): //nolint:gosec // jitter keeps nodes from reconnecting in step
			}
		}
	})
}

// Close disconnects. A change that has not gone out does after the next start.
func (s *Sync) Close() error {
	s.stop()
	s.running.Wait()
	return s.records.Close()
}

func (s *Sync) connect(ctx context.Context, upstream Upstream) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v", r)
		}
	}()
	conn, err := upstream.DialSecond(ctx, maxMessage)
	if err != nil {
		return err
	}
	return newConnection(s, conn, upstream.ClientID()).run(ctx)
}

// CatchUp returns once this node has in force all that the upstream holds. The context
// that it returns ends when that can no longer be relied on.
func (s *Sync) CatchUp(ctx context.Context) (upToDate context.Context, err error) {
	for {
		answer := make(chan context.Context, 1)
		select {
		case s.waiters <- answer:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		select {
		case upToDate, ok := <-answer:
			if ok {
				return upToDate, nil
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// fail logs a problem once, however often it recurs.
func (s *Sync) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connected = false; s.problem != err.Error() {
		s.problem = err.Error()
		s.log.Warn("out of step with other nodes; nothing crosses the bridge until that ends", "error", s.problem)
	}
}

func (s *Sync) succeed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.connected {
		s.connected, s.problem = true, ""
		s.log.Info("caught up with other nodes")
	}
}

// Status is what the admin page shows.
type Status struct {
	InStep  bool
	Problem string
	Unsent  int    // records that the upstream lacks
	Nodes   []Node // this one first
}

// Status returns the state of this node, and what it knows of the others.
func (s *Sync) Status() Status {
	s.mu.Lock()
	status := Status{InStep: s.connected, Problem: s.problem}
	s.mu.Unlock()
	status.Unsent, status.Nodes = int(s.outbox.unsent.Load()), s.nodes.list(s.revision(), s.records.Digests(), status.InStep)
	return status
}

// confirmTime is how long StandingOf waits for a change to reach the upstream.
const confirmTime = time.Second

// StandingOf says what a record's user should know. While the node is connected, it gives
// a change a moment to go out, so that nobody is warned of the usual delay.
func (s *Sync) StandingOf(id records.ID) records.Standing {
	for deadline := time.Now().Add(confirmTime); ; time.Sleep(tickInterval / 5) {
		standing := s.records.StandingOf(id)
		s.mu.Lock()
		connected := s.connected
		s.mu.Unlock()
		if !standing.Unsent || !connected || time.Now().After(deadline) {
			return standing
		}
	}
}

// Accept ends a record's conflicts: its user has seen them.
func (s *Sync) Accept(id records.ID) error { return s.records.Accept(id) }

var errNoEcho = errors.New("the upstream does not send our status back; let this login read and write mqttguard-sync/#")
