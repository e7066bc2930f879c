package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"
)

// A run is the clients of one Load.
type run struct {
	Load
	target Target
	ctx    context.Context
	fail   context.CancelCauseFunc // ends the run; the first cause is its error
	began  time.Time

	root      string // of all its topics
	delivered tails  // as subscribers must get them
	latencies histogram
	turn      int // at a fixed rate: the publisher that sends next

	publishers  []*publisher
	subscribers []*subscriber
	workers     sync.WaitGroup
}

func newRun(ctx context.Context, target Target, load Load) *run {
	r := &run{Load: load, target: target, began: time.Now(), root: target.Topic + "/" + rand.Text()[:6]}
	r.ctx, r.fail = context.WithCancelCause(ctx)
	return r
}

// now is the run's clock.
func (r *run) now() time.Duration { return time.Since(r.began) }

func (r *run) connect() error {
	if err := r.probe(); err != nil {
		return err
	}
	for n := range r.Publishers {
		p, err := r.newPublisher(n)
		if err != nil {
			return fmt.Errorf("publisher %d: %w", n, err)
		}
		r.publishers = append(r.publishers, p)
		r.start(fmt.Sprintf("publisher %d", n), p.readAcknowledgements)
	}
	for n := range r.Subscribers {
		s, err := r.newSubscriber(n)
		if err != nil {
			return fmt.Errorf("subscriber %d: %w", n, err)
		}
		r.subscribers = append(r.subscribers, s)
		r.start(fmt.Sprintf("subscriber %d", n), s.read)
	}
	if r.Resubscribes > 0 {
		r.start("resubscribing", r.resubscribe)
	}
	return nil
}

// start runs work in the background. Its error ends the run.
func (r *run) start(who string, work func() error) {
	r.workers.Go(func() {
		if err := work(); err != nil {
			r.fail(fmt.Errorf("%s: %w", who, err))
		}
	})
}

// rest keeps the load's Pause between two reads.
func (r *run) rest(c *conn) {
	if r.Rate == 0 && !c.behind {
		time.Sleep(r.Pause)
	}
}

func (r *run) close() {
	r.fail(nil)
	for _, p := range r.publishers {
		r.workers.Go(p.conn.hangUp)
	}
	for _, s := range r.subscribers {
		r.workers.Go(s.conn.hangUp)
	}
	r.workers.Wait()
}

// measure publishes for a time, and then waits for what is still on its way.
func (r *run) measure(duration time.Duration, progress func(Result)) (Result, error) {
	r.latencies.reset()
	before, start := r.due(), r.now()
	finished := r.publishUntil(start + duration)

	ticker := time.NewTicker(200 * time.Millisecond)
	defer ticker.Stop()
	var lastChange Result
	for {
		select {
		case <-r.ctx.Done():
			return Result{}, context.Cause(r.ctx)
		case <-finished:
			return Result{
				Deliveries: r.due() - before, Elapsed: r.now() - start,
				P50: r.latencies.percentile(50), P99: r.latencies.percentile(99),
			}, context.Cause(r.ctx)
		case <-ticker.C:
		}
		current := Result{Deliveries: r.received() - before, Elapsed: r.now() - start}
		if current.Deliveries > lastChange.Deliveries {
			lastChange = current
		} else if current.Elapsed-lastChange.Elapsed > patience {
			r.fail(errStalled)
		}
		if progress != nil {
			progress(current)
		}
	}
}

var errStalled = errors.New("deliveries stopped: the broker lost or refused messages, or hangs")

// publishUntil returns a channel that closes when the time is up and all messages have arrived.
func (r *run) publishUntil(end time.Duration) <-chan struct{} {
	var sending sync.WaitGroup
	send := func(work func(end time.Duration) error) {
		sending.Add(1)
		r.start("publishing", func() error {
			defer sending.Done()
			return work(end)
		})
	}
	if r.Rate > 0 {
		send(r.pace)
	} else {
		for _, p := range r.publishers {
			send(p.flood)
		}
	}
	finished := make(chan struct{})
	r.workers.Go(func() {
		sending.Wait()
		for _, p := range r.publishers {
			if !p.limit.drain(r.ctx) {
				return
			}
		}
		close(finished)
	})
	return finished
}

// due returns the deliveries that the messages sent so far call for. Publishers must be at rest.
func (r *run) due() (total int64) {
	for _, p := range r.publishers {
		total += int64(p.seq) * int64(r.readers())
	}
	return total
}

func (r *run) received() (total int64) {
	for _, s := range r.subscribers {
		total += s.received.Load()
	}
	return total
}
