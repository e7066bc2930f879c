package bridge

import (
	"context"
	"maps"
	"slices"

	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// receivedBefore returns the ticket of a QoS 2 message that the upstream sends again.
func (s *state) receivedBefore(id uint16) (store.Ticket, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ticket, ok := s.received[id]
	return ticket, ok
}

func (s *state) noteReceived(id uint16, safe store.Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.received[id] = safe
}

func (s *state) forgetReceived(id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.received, id)
}

// forgetUnsaved lets the upstream send again the messages that could not be saved.
func (s *state) forgetUnsaved(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, safe := range s.received {
		if safe.Wait(ctx) != nil && ctx.Err() == nil {
			delete(s.received, id)
		}
	}
}

func (s *state) release(id uint16, message digest) store.Ticket {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.released[id], s.open[id] = message, true
	s.journal.Put(idKey(openReleaseKey, id), nil)
	s.journal.Put(idKey(releasedKey, id), message[:])
	return s.journal.Tail()
}

func (s *state) wasReleased(id uint16, message digest) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.released[id] == message
}

func (s *state) completed(id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[id] {
		delete(s.open, id)
		s.journal.Delete(idKey(openReleaseKey, id))
	}
}

// openReleases returns the packet ids whose PUBCOMP has not come, oldest first, and
// a ticket for their records.
func (s *state) openReleases() (ids []uint16, saved store.Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ids = slices.Sorted(maps.Keys(s.open)); len(ids) == 0 {
		return nil, store.Ticket{}
	}
	// Where the ids have wrapped around, the high ones are the older.
	high, _ := slices.BinarySearch(ids, ids[0]+messageIDs/2)
	if ids[0] < messageIDs/2 {
		ids = slices.Concat(ids[high:], ids[:high])
	}
	return ids, s.journal.Tail()
}
