package payload

import (
	"hash/maphash"
	"math/bits"
)

// smallObject is the size up to which comparing keys is cheaper than hashing.
const smallObject = 32

// keySeed is random, so that a publisher cannot choose keys that collide.
var keySeed = maphash.MakeSeed()

// exactKey is the length up to which keys with the same fingerprint are the same.
const exactKey = 7

// fingerprint holds a key's length and seven of its bytes, from both ends. That saves
// nearly all comparisons.
func fingerprint(key string) uint64 {
	switch n := len(key); {
	case n == 0:
		return 0
	case n < 4:
		return uint64(n)<<56 | uint64(key[0]) | uint64(key[n/2])<<8 | uint64(key[n-1])<<16
	default:
		head := uint64(key[0]) | uint64(key[1])<<8 | uint64(key[2])<<16 | uint64(key[3])<<24
		return uint64(min(n, 255))<<56 | head | uint64(key[n-3])<<32 | uint64(key[n-2])<<40 | uint64(key[n-1])<<48
	}
}

// indexKeys fingerprints an object's keys and reports whether all differ, in
// time linear in their size.
func (d *Doc) indexKeys(object uint32) bool {
	nodes := d.nodes
	small := nodes[object].count <= smallObject
	const spread = 0x9E3779B97F4A7C15 // lets every byte have a say in the top bits
	var seen uint64
	for i, end := object+1, nodes[object].next; i < end; i = nodes[i].next {
		n := &nodes[i]
		key := d.view(n.key.text)
		n.fingerprint = fingerprint(key)
		bit := uint64(1) << (n.fingerprint * spread >> 58)
		if seen&bit != 0 && small && d.member(object, key, n.fingerprint).at != i {
			return false
		}
		seen |= bit
	}
	return small || d.hashKeys(object)
}

func (d *Doc) member(object uint32, key string, wanted uint64) Value {
	nodes := d.nodes
	for i, end := object+1, nodes[object].next; ; i = nodes[i].next {
		if i = firstWith(nodes[:end], i, wanted); i >= end {
			return Value{}
		}
		if len(key) <= exactKey || d.view(nodes[i].key.text) == key {
			return Value{d, i}
		}
	}
}

// firstWith finds a fingerprint at i or among its later siblings, or returns an index past the nodes.
func firstWith(nodes []node, i uint32, wanted uint64) uint32 {
	for int(i) < len(nodes) && (nodes[i].fingerprint != wanted || nodes[i].kind == Missing) {
		i = nodes[i].next
	}
	return i
}

// hashKeys reports whether all keys differ, using an open-addressed table.
func (d *Doc) hashKeys(object uint32) bool {
	table := make([]uint32, 2<<bits.Len32(d.nodes[object].count))
	mask := uint64(len(table) - 1)
	for i, end := object+1, d.nodes[object].next; i < end; i = d.nodes[i].next {
		key := d.view(d.nodes[i].key.text)
		slot := maphash.String(keySeed, key) & mask
		for ; table[slot] != 0; slot = (slot + 1) & mask {
			if d.view(d.nodes[table[slot]].key.text) == key {
				return false
			}
		}
		table[slot] = i
	}
	return true
}
