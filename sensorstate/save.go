package sensorstate

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// What conditions read, and what was forgotten, is urgent. Other values can
	// wait, which spares the disk most of their changes.
	urgentInterval  = time.Second
	routineInterval = 30 * time.Second
	// restFactor keeps saving to a small share of the time, however much changes.
	restFactor = 4
)

// note says that a topic's record is out of date.
type note struct {
	urgent bool
	stored bool // there may be a record, which forgetting has to delete
}

// markUnsaved notes that a locked entry has changed. One that is forgotten before
// it was ever saved leaves no note, so passing topics cannot pile them up.
func (s *Store) markUnsaved(e *entry) {
	urgent := e.read || !e.present
	if s.db == nil || e.noted && e.time != 0 && (e.notedUrgent || !urgent) {
		return
	}
	notes := e.shard.unsaved
	n := notes[e.topic]
	n.urgent, n.stored = n.urgent || urgent, n.stored || e.stored
	e.noted, e.notedUrgent = true, n.urgent
	if e.time == 0 && !n.stored {
		delete(notes, e.topic)
		e.noted = false
		return
	}
	notes[e.topic] = n
}

// unsavedInstances holds the records of instances that have changed, by key. An
// idle instance has no record.
type unsavedInstances struct {
	mu      sync.Mutex
	changed map[instanceName]savedInstance
}

type instanceName struct{ id, key string }

func (u *unsavedInstances) put(in savedInstance, replace bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	name := instanceName{in.id, in.key}
	if _, newer := u.changed[name]; replace || !newer {
		u.changed[name] = in
	}
}

func (u *unsavedInstances) take() []savedInstance {
	u.mu.Lock()
	changed := u.changed
	u.changed = map[instanceName]savedInstance{}
	u.mu.Unlock()
	return slices.Collect(maps.Values(changed))
}

// markInstanceUnsaved notes that the phase of a locked instance has changed.
func (s *Store) markInstanceUnsaved(in *instance) {
	remembers := !in.phase.idle() && !in.dead.Load()
	if s.db == nil || !remembers && !in.stored {
		return
	}
	record := savedInstance{id: in.tracker.situation.Load().ID, key: in.key}
	if remembers {
		record.owner, record.phase, record.since = in.owner, in.phase, in.since
	}
	in.stored = remembers
	s.unsaved.put(record, true)
}

// writeBehind saves changes until ctx ends. It logs a run of failures once.
func (s *Store) writeBehind(ctx context.Context) {
	wait, lastRoutine, failing := urgentInterval, time.Now(), false
	for sleep(ctx, wait) {
		started := time.Now()
		all := started.Sub(lastRoutine) >= routineInterval
		if all {
			lastRoutine = started
		}
		err := s.save(all)
		if err != nil && !failing {
			s.log.Error("context cannot be saved; it stays in memory", "error", err)
		} else if err == nil && failing {
			s.log.Info("context is saved again")
		}
		failing = err != nil
		wait = min(max(urgentInterval, restFactor*time.Since(started)), routineInterval)
	}
}

func (s *Store) saveLast() error {
	if s.db == nil {
		return nil
	}
	if err := s.save(true); err != nil {
		return fmt.Errorf("saving context: %w", err)
	}
	return nil
}

// save writes the urgent changes, or all. What fails stays noted.
func (s *Store) save(all bool) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	instances := s.unsaved.take()
	topics := s.notedTopics(all)
	slices.Sort(topics) // so that each transaction touches few pages

	err := s.writeRecords(topics, instances)
	if err == nil {
		return nil
	}
	for _, topic := range topics {
		sh := s.shardOf(topic)
		sh.Lock()
		sh.unsaved[topic] = note{urgent: true, stored: true}
		sh.Unlock()
	}
	for _, in := range instances {
		s.unsaved.put(in, false)
	}
	return err
}

func (s *Store) writeRecords(topics []string, instances []savedInstance) error {
	b := batch{db: s.db}
	for _, topic := range topics {
		if err := b.add(valuesBucket, recordKey(topic), s.takeRecord(topic)); err != nil {
			return err
		}
	}
	for _, in := range instances {
		var record []byte
		if !in.phase.idle() {
			record = encodeInstance(in)
		}
		if err := b.add(situationsBucket, in.recordKey(), record); err != nil {
			return err
		}
	}
	return b.commit()
}

func (s *Store) notedTopics(all bool) (topics []string) {
	for i := range s.shards {
		sh := &s.shards[i]
		sh.Lock()
		for topic, n := range sh.unsaved {
			if all || n.urgent {
				topics = append(topics, topic)
			}
		}
		sh.Unlock()
	}
	return topics
}

// takeRecord removes a topic's note and returns its record: nil if there is none.
func (s *Store) takeRecord(topic string) []byte {
	sh := s.shardOf(topic)
	sh.Lock()
	defer sh.Unlock()
	delete(sh.unsaved, topic)
	e := sh.entries[topic]
	if e == nil {
		return nil
	}
	e.noted, e.stored = false, e.time != 0
	if !e.stored {
		return nil
	}
	return encodeEntry(e)
}
