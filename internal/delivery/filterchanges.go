package delivery

import (
	"hash/maphash"
	"strings"
)

// filterChanges tells most topics, without a walk through all filters, that none which
// matches them has changed. A filter is noted under its last level that is no wildcard:
// a/+/c can only match topics whose third level is c. Other levels may share that slot,
// which costs their topics a needless walk.
type filterChanges struct {
	byLevel [4096]uint64 // the generation of the last change
	allWild uint64       // the same for filters such as # and +/+
}

func (fc *filterChanges) slot(position uint64, level string) *uint64 {
	return &fc.byLevel[(maphash.String(topicSeed, level)+position)%uint64(len(fc.byLevel))]
}

func (fc *filterChanges) note(filter string, generation uint64) {
	slot, position := &fc.allWild, uint64(0)
	for level := range strings.SplitSeq(filter, "/") {
		if level != "+" && level != "#" {
			slot = fc.slot(position, level)
		}
		position++
	}
	*slot = generation
}

// mayConcern reports false only if no filter that matches name has changed after a generation.
func (fc *filterChanges) mayConcern(name string, since uint64) bool {
	position := uint64(0)
	for level := range strings.SplitSeq(name, "/") {
		if *fc.slot(position, level) > since {
			return true
		}
		position++
	}
	return fc.allWild > since
}
