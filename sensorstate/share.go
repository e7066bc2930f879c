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

// shares sums up by owner the entries that cannot be evicted. Owners whose names
// hash alike count as one, which keeps its size fixed.
type shares [1 << 12]usage

var shareSeed = maphash.MakeSeed()

func (all *shares) index(owner string) uint16 {
	return uint16(maphash.String(shareSeed, owner) % uint64(len(all)))
}

// move books e at its present size and under its present owner.
func (all *shares) move(e *entry, pinnedBefore int64) {
	if pinnedBefore != 0 {
		all[e.share].resize(pinnedBefore, 0)
	}
	if pinned := e.pinnedSize(); pinned != 0 {
		e.share = all.index(e.owner)
		all[e.share].resize(0, pinned)
	}
}

// isModest reports whether an owner would have a small part of the store with some more bytes.
func (s *Store) isModest(owner string, more int64) bool {
	share := &s.shares[s.shares.index(owner)]
	return share.topics.Load() <= max(s.maxTopics/modestDivisor, modestTopics) &&
		share.bytes.Load()+more <= max(s.maxBytes/modestDivisor, modestBytes)
}
