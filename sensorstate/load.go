package sensorstate

import (
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
)

// restored is the stored state of situations, which waits for a policy set.
type restored struct {
	instances []savedInstance
	lastWrite int64 // no stored value is newer
}

// load reads all that the database holds, and only then writes to it.
func (s *Store) load() error {
	s.restored = &restored{}
	if err := s.db.View(s.read); err != nil {
		return err
	}
	if s.db.IsReadOnly() {
		s.db = nil // changes stay in memory
		return nil
	}
	return prepare(s.db)
}

func (s *Store) read(tx *bbolt.Tx) error {
	if format, err := store.FormatOf(tx, formatVersion); err != nil || format == "" {
		return err
	}
	values, situations := tx.Bucket(valuesBucket), tx.Bucket(situationsBucket)
	if values == nil || situations == nil {
		return errDamaged
	}
	err := values.ForEach(func(_, record []byte) error {
		e, err := decodeEntry(record)
		if err == nil {
			s.restoreEntry(e)
		}
		return err
	})
	if err != nil {
		return err
	}
	return situations.ForEach(func(_, record []byte) error {
		in, err := decodeInstance(record)
		s.restored.instances = append(s.restored.instances, in)
		return err
	})
}

// prepare checks the format of a database, or sets up a new one.
func prepare(db *bbolt.DB) error {
	return store.Prepare(db, formatVersion, valuesBucket, situationsBucket)
}

func (s *Store) restoreEntry(e *entry) {
	e.shard, e.stored = s.shardOf(e.topic), true
	e.shard.entries[e.topic] = e
	s.restored.lastWrite = max(s.restored.lastWrite, e.time)
	if !isSourceKey(e.topic) {
		s.charge(e, stored.Origin{Owner: e.owner, Writer: e.writer}.User())
	} else if s.sources[e.topic[len(sourcePrefix):]] == nil {
		s.forget(e)
	}
}

// resume gives the stored state to the situations of the first plan, and plays
// the time since through: a hold runs from when a reading went stale, not from
// the restart.
func (s *Store) resume(p *plan) {
	if s.restored == nil {
		return
	}
	byID := map[string][]savedInstance{}
	for _, saved := range s.restored.instances {
		if p.trackers[saved.id] == nil {
			s.unsaved.put(savedInstance{id: saved.id, key: saved.key}, true)
		}
		byID[saved.id] = append(byID[saved.id], saved)
	}
	now := time.Now().UnixNano()
	for _, t := range p.current {
		situation := t.situation.Load()
		for _, saved := range byID[situation.ID] {
			from := max(saved.since, s.restored.lastWrite)
			phase := advance(saved.phase, situation, saved.key, s, from, now)

			in := t.lock(saved.key)
			in.phase, in.owner, in.since, in.next = phase, saved.owner, saved.since, 0
			in.state = saved.phase.at(saved.since)
			in.log.seen, in.stored = in.state, true
			s.markInstanceUnsaved(in)
			in.Unlock()
		}
	}
	s.restored = nil
	s.needsSweep.Store(true)
}
