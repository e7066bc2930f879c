package sensorstate

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/payload"
)

// A Provider supplies the value that conditions read as context.NAME. It is
// polled in the background, so a slow one delays no message.
type Provider interface {
	// Poll returns the present value as JSON, or as a bare value such as 21.4.
	// An empty value is unknown at once. After an error, which is logged, the
	// last value stands until it is three intervals old. The context ends when
	// Poll has taken that long, or the store closes.
	Poll(ctx context.Context) ([]byte, error)
	// Interval is the time between two polls. It is asked once.
	Interval() time.Duration
}

const (
	validIntervals = 3
	maxSourceBytes = 1 << 20
	// firstRetry is the wait after a failed poll. It doubles up to the interval.
	firstRetry = time.Second
	// sourcePrefix makes the key of a source's entry, which no topic name can equal.
	sourcePrefix = "#"
)

func isSourceKey(topic string) bool { return strings.HasPrefix(topic, sourcePrefix) }

type source struct {
	name     string
	key      []byte
	provider Provider
	interval time.Duration
}

func (s *Store) addSources(providers map[string]Provider) error {
	s.sources = map[string]*source{}
	for name, provider := range providers {
		if provider == nil {
			return fmt.Errorf("context provider %q is nil", name)
		}
		src := &source{name: name, key: []byte(sourcePrefix + name), provider: provider, interval: provider.Interval()}
		if src.interval <= 0 {
			return fmt.Errorf("context provider %q has an interval of %v; it must be positive", name, src.interval)
		}
		s.sources[name] = src
	}
	return nil
}

func (src *source) validity() time.Duration {
	return validIntervals * min(src.interval, never/validIntervals)
}

func (src *source) expires(e *entry) int64 { return after(e.time, src.validity()) }

func (src *source) reading(e *entry, now time.Time) (eval.Reading, bool) {
	if e == nil || now.UnixNano() >= src.expires(e) {
		return eval.Reading{}, false
	}
	return e.reading()
}

// Source implements [eval.Context].
func (s *Store) Source(name string, now time.Time) (eval.Reading, bool) {
	src := s.sources[name]
	if src == nil {
		return eval.Reading{}, false
	}
	sh := s.shardOfBytes(src.key)
	sh.Lock()
	defer sh.Unlock()
	return src.reading(sh.entries[string(src.key)], now)
}

// poll keeps a source up to date. It logs a run of failures once.
func (s *Store) poll(ctx context.Context, src *source) {
	var retry time.Duration // zero while polls succeed
	for {
		started, wait := time.Now(), src.interval
		value, err := src.fetch(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			if retry == 0 {
				s.log.Warn("context source is failing", "source", src.name, "error", err)
			}
			retry = min(max(2*retry, firstRetry), src.interval)
			wait = retry
		default:
			if retry != 0 {
				s.log.Info("context source works again", "source", src.name)
			}
			retry = 0
			s.putSource(src, value)
		}
		if !sleep(ctx, wait-time.Since(started)) {
			return
		}
	}
}

func (src *source) fetch(ctx context.Context) (value []byte, err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("the provider panicked")
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, src.validity())
	defer cancel()
	if value, err = src.provider.Poll(ctx); err != nil || len(value) == 0 {
		return nil, err
	}
	if len(value) > maxSourceBytes {
		return nil, fmt.Errorf("the value has %d bytes, and the limit is %d", len(value), maxSourceBytes)
	}
	var doc payload.Doc
	doc.ResetAs(value, payload.Auto)
	return value, doc.Err()
}

// putSource stores a value beside those of topics, but outside their limits.
func (s *Store) putSource(src *source, value []byte) {
	sh := s.shardOfBytes(src.key)
	sh.Lock()
	e := sh.entry(string(src.key))
	if len(value) == 0 {
		s.forget(e)
	} else {
		e.setPayload(value)
		e.time, e.read = time.Now().UnixNano(), true
		s.markUnsaved(e)
	}
	watchers, number := e.watchers, s.passes.Add(1)
	sh.Unlock()
	s.propagate(number, nil, watchers, nil)
}
