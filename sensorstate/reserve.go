package sensorstate

import "hash/maphash"

// What conditions read cannot be evicted, so one owner could fill the store with
// it, and no one else's first reading would be kept. The last part of the store
// is therefore a reserve for owners who are modest.
const (
	reserveDivisor = 8
	modestDivisor  = 16
	// However low the limits are, an owner with no more than this is modest.
	modestTopics = 64
	modestBytes  = 64 << 10
)

func withoutReserve(limit int64) int64 { return limit - limit/reserveDivisor }

// ownerUsage sums up by owner the entries that cannot be evicted. Owners whose names
// hash alike count as one, which keeps its size fixed.
type ownerUsage [1 << 12]usage

var ownerSeed = maphash.MakeSeed()

func (all *ownerUsage) index(owner string) uint16 {
	return uint16(maphash.String(ownerSeed, owner) % uint64(len(all)))
}

// move books e at its present size and under its present owner.
func (all *ownerUsage) move(e *entry, pinnedBefore int64) {
	if pinnedBefore != 0 {
		all[e.usageSlot].resize(pinnedBefore, 0)
	}
	if pinned := e.pinnedSize(); pinned != 0 {
		e.usageSlot = all.index(e.owner)
		all[e.usageSlot].resize(0, pinned)
	}
}

// isModest reports whether an owner would have a small part of the store with some more bytes.
func (s *Store) isModest(owner string, more int64) bool {
	share := &s.ownerUsage[s.ownerUsage.index(owner)]
	return share.topics.Load() <= max(s.maxTopics/modestDivisor, modestTopics) &&
		share.bytes.Load()+more <= max(s.maxBytes/modestDivisor, modestBytes)
}
