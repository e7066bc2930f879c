package sensorstate

import (
	"sync"

	"github.com/mqttguard/mqttguard/internal/fair"
)

// These limit the instances that no reading names in full, and that exist because
// a decision asked for them. Any topic name can cause one.
const (
	maxAsked         = 100_000
	maxAskedKeyBytes = 256
)

// askedInstances counts them by the user whose message was being decided.
type askedInstances struct {
	mu   sync.Mutex
	pool fair.Pool
}

// ask finds the instance that a decision asks for, or adds it if the user has room.
func (s *Store) ask(t *tracker, key []byte, user string) *instance {
	if in := t.find(key); in != nil {
		return in
	}
	if len(key) > maxAskedKeyBytes {
		return nil
	}
	if !s.asked.hasRoom(user) {
		s.limited.Warn(user, "too many instances of situations that no reading names", "situation", t.situation.Load().Name, "user", user)
		return nil
	}
	in := t.lock(string(key))
	defer in.Unlock()
	if in.named == 0 {
		s.asked.add(in, user)
	}
	s.needsSweep.Store(true)
	return in
}

func (a *askedInstances) hasRoom(user string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.pool.Fits(maxAsked, user, 1)
}

// holdsLittle reports whether the user has fewer than there is still room for.
func (a *askedInstances) holdsLittle(user string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.pool.Held(user) < maxAsked-a.pool.Total()
}

// add starts to count a locked instance.
func (a *askedInstances) add(in *instance, user string) {
	if !in.asked {
		in.asked, in.askedBy = true, user
		a.charge(user, +1)
	}
}

// remove stops counting a locked instance.
func (a *askedInstances) remove(in *instance) {
	if in.asked {
		a.charge(in.askedBy, -1)
		in.asked, in.askedBy = false, ""
	}
}

func (a *askedInstances) charge(user string, n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pool.Add(user, n)
}
