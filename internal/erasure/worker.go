package erasure

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

const (
	firstRetry = 250 * time.Millisecond
	maxRetry   = 15 * time.Second
	awaitStep  = 20 * time.Millisecond
)

// Steps carry an erasure out. Each may run again, after a failure or a crash.
type Steps struct {
	// ClearFolder returns once all that e covers is gone from memory and from the data folder.
	ClearFolder func(e Erasure) error
	// DeletePoints is nil without InfluxDB. It may return [history.ErrCannotDelete].
	DeletePoints func(ctx context.Context, e Erasure) error
}

type worker struct {
	clearing sync.Mutex // guards the fields below, and is held while the folder is cleared
	steps    Steps      // zero unless the ledger runs
	log      *ratelog.Logger
	woken    chan struct{}
}

// Start finishes in the data folder what a crash has interrupted, and goes on in
// the background until stop is called.
func (l *Ledger) Start(steps Steps, log *slog.Logger) (stop func() error) {
	l.clearing.Lock()
	l.steps, l.log, l.woken = steps, ratelog.New(log), make(chan struct{}, 1)
	l.clearing.Unlock()
	for _, owner := range l.Owners() {
		l.clearFolder(owner)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { l.run(ctx, steps.DeletePoints) })
	return func() error {
		cancel()
		running.Wait()
		l.clearing.Lock()
		defer l.clearing.Unlock()
		l.steps = Steps{}
		return nil
	}
}

func (l *Ledger) wake() {
	l.clearing.Lock()
	defer l.clearing.Unlock()
	select {
	case l.woken <- struct{}{}:
	default:
	}
}

// clearFolder takes an owner's erasures past their first stage. Those that fail stay for the next try.
func (l *Ledger) clearFolder(owner string) {
	l.clearing.Lock()
	defer l.clearing.Unlock()
	for _, e := range l.Of(owner) {
		if e.Stage != Begun || l.steps.ClearFolder == nil {
			continue
		}
		next := PointsWait
		if l.steps.DeletePoints == nil {
			next = Done
		}
		err := l.steps.ClearFolder(e)
		if err == nil {
			err = l.advance(e, next)
		}
		l.report(e, err)
	}
}

func (l *Ledger) run(ctx context.Context, deletePoints func(context.Context, Erasure) error) {
	refused := map[Erasure]bool{} // since the start
	for wait := firstRetry; ; {
		var retry <-chan time.Time
		if l.goOn(ctx, deletePoints, refused) {
			wait = firstRetry
		} else {
			retry, wait = time.After(wait), min(2*wait, maxRetry)
		}
		select {
		case <-ctx.Done():
			return
		case <-retry:
		case <-l.woken:
		}
	}
}

// goOn takes each erasure as far as it can. It reports false if some have to be tried again.
func (l *Ledger) goOn(ctx context.Context, deletePoints func(context.Context, Erasure) error, refused map[Erasure]bool) (finished bool) {
	finished = true
	for _, owner := range l.Owners() {
		l.clearFolder(owner)
		for _, e := range l.Of(owner) {
			finished = finished && e.Stage != Begun
			if e.Stage == Begun || e.Stage == Done || refused[e] || deletePoints == nil || ctx.Err() != nil {
				continue
			}
			err := deletePoints(ctx, e)
			if errors.Is(err, history.ErrCannotDelete) {
				l.log.Warn(owner, "erased points remain in InfluxDB, and are served to no one", "owner", owner, "error", err)
				err = l.advance(e, PointsRemain)
				refused[l.Current(e)] = err == nil
			} else if err == nil {
				err = l.advance(e, Done)
			}
			l.report(e, err)
			finished = finished && err == nil
		}
	}
	return finished
}

func (l *Ledger) report(e Erasure, err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		l.log.Warn(e.Owner, "an erasure is not finished yet, and will be tried again", "owner", e.Owner, "error", err)
	}
}

// Await returns e once it has come as far as it can, or as it is when ctx ends.
func (l *Ledger) Await(ctx context.Context, e Erasure) Erasure {
	for {
		if e = l.Current(e); e.Stage == Done || e.Stage == PointsRemain || ctx.Err() != nil {
			return e
		}
		time.Sleep(awaitStep)
	}
}
