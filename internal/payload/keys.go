package payload

import (
	"hash/maphash"
	"math/bits"
)

// smallObject is the size up to which comparing keys is cheaper than hashing.
const smallObject = 32

// keySeed is random, so that a publisher cannot choose keys that collide.
var keySeed = maphash.MakeSeed()

// hasDuplicateKey checks one object in time linear in its size.
func (d *Doc) hasDuplicateKey(object uint32) bool {
	if d.nodes[object].count > smallObject {
		return d.hashKeys(object)
	}
	// Most keys differ in their length or at an end, and need no comparison.
	var seen uint64
	for i, end := object+1, d.nodes[object].next; i < end; i = d.nodes[i].next {
		key, bit := d.view(d.nodes[i].key.text), uint64(1)
		if key != "" {
			bit <<= (uint(len(key)) + 5*uint(key[0]) + 11*uint(key[len(key)-1])) % 64
		}
		if seen&bit != 0 && (Value{d, object}).member(key).at != i {
			return true
		}
		seen |= bit
	}
	return false
}

// hashKeys enters each member into an open-addressed table of node indexes.
func (d *Doc) hashKeys(object uint32) bool {
	table := make([]uint32, 2<<bits.Len32(d.nodes[object].count))
	mask := uint64(len(table) - 1)
	for i, end := object+1, d.nodes[object].next; i < end; i = d.nodes[i].next {
		key := d.view(d.nodes[i].key.text)
		slot := maphash.String(keySeed, key) & mask
		for ; table[slot] != 0; slot = (slot + 1) & mask {
			if d.view(d.nodes[table[slot]].key.text) == key {
				return true
			}
		}
		table[slot] = i
	}
	return false
}
