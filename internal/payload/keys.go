package payload

import (
	"hash/maphash"
	"math/bits"
)

// smallObject is the size up to which comparing keys is cheaper than hashing.
const smallObject = 32

// keySeed is random, so that a publisher cannot choose keys that collide.
var keySeed = maphash.MakeSeed()

// fingerprint tells most keys apart by their length and ends, which saves
// nearly all comparisons.
func fingerprint(key string) uint16 {
	if key == "" {
		return 0
	}
	return uint16(len(key)) + 37*uint16(key[0]) + 1291*uint16(key[len(key)-1])
}

// indexKeys fingerprints an object's keys and reports whether all differ, in
// time linear in their size.
func (d *Doc) indexKeys(object uint32) bool {
	nodes := d.nodes
	small := nodes[object].count <= smallObject
	var seen uint64
	for i, end := object+1, nodes[object].next; i < end; i = nodes[i].next {
		n := &nodes[i]
		key := d.view(n.key.text)
		n.fingerprint = fingerprint(key)
		bit := uint64(1) << (n.fingerprint % 64)
		if seen&bit != 0 && small && d.member(object, key, n.fingerprint).at != i {
			return false
		}
		seen |= bit
	}
	return small || d.hashKeys(object)
}

func (d *Doc) member(object uint32, key string, wanted uint16) Value {
	nodes := d.nodes
	for i, end := object+1, nodes[object].next; i < end; i = nodes[i].next {
		if n := &nodes[i]; n.fingerprint == wanted && n.kind != Missing && d.view(n.key.text) == key {
			return Value{d, i}
		}
	}
	return Value{}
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
