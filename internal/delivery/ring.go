package delivery

// idleRingSize is the largest ring that keeps its memory when it runs empty.
const idleRingSize = 1024

// ring is a double-ended queue. The zero value is empty.
type ring[T any] struct {
	slots      []T // its length is a power of two
	head, size int
}

func (r *ring[T]) len() int { return r.size }

// at points to the element at position i, until the ring next changes.
func (r *ring[T]) at(i int) *T { return &r.slots[(r.head+i)&(len(r.slots)-1)] }

func (r *ring[T]) push(v T) {
	r.makeRoom()
	*r.at(r.size) = v
	r.size++
}

func (r *ring[T]) pushFront(v T) {
	r.makeRoom()
	r.head = (r.head - 1) & (len(r.slots) - 1)
	*r.at(0) = v
	r.size++
}

func (r *ring[T]) pop() T {
	var zero T
	v := *r.at(0)
	*r.at(0) = zero
	r.head, r.size = (r.head+1)&(len(r.slots)-1), r.size-1
	if r.size == 0 && len(r.slots) > idleRingSize {
		*r = ring[T]{}
	}
	return v
}

func (r *ring[T]) makeRoom() {
	if r.size < len(r.slots) {
		return
	}
	slots := make([]T, max(4, 2*r.size))
	n := copy(slots, r.slots[r.head:])
	copy(slots[n:], r.slots[:r.head])
	r.slots, r.head = slots, 0
}
