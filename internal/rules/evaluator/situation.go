package evaluator

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/policy"
)

// Situation is a compiled situation. It has one instance for each value of its
// variables, and the [Context] keeps their states. Its fields must not be changed.
type Situation struct {
	Name      string
	FileOwner string // "" for the operator's
	// ID is the same across reloads and restarts, until the definition of this
	// situation or of one that it reads changes.
	ID        string
	For, Hold time.Duration
	// Variables are sorted. The key of an instance is their values joined by "/".
	Variables []string
	// Sources are the context sources that the condition reads itself.
	Sources []string
	// Rank is the index in [Set.Situations].
	Rank int

	set        *Set
	when       *condition
	reads      []*Situation
	sensors    map[string]policy.Pattern // all that an operator's situation rests on, by their spelling
	dependants map[binding][]dependant
}

// Situations returns all situations, each after those that it reads.
func (s *Set) Situations() []*Situation { return slices.Clone(s.situations) }

var envPool = sync.Pool{New: func() any { return new(env) }}

// Evaluate returns the value of one instance's condition, before For and Hold.
// It may change at until, or never if that is zero, unless a reading, a source
// or another situation changes first.
func (s *Situation) Evaluate(key string, c Context, now time.Time) (holds Truth, until time.Time) {
	e := envPool.Get().(*env)
	e.key, e.context, e.now = key, c, now
	holds, until = s.when.holds(e), e.until
	e.forget()
	envPool.Put(e)
	return holds, until
}

// Owner returns whose instance this is: the owner whose file defines it, or the
// one whose sensors it reads. It is "" if there is none, or more than one.
func (s *Situation) Owner(key string) string {
	if s.FileOwner != "" {
		return s.FileOwner
	}
	// Sensors that the key selects say more than those that all instances share.
	owner, e := "", &env{key: key}
	for _, pattern := range s.sensors {
		if len(s.Variables) > 0 && len(pattern.Variables()) == 0 {
			continue
		}
		topic, ok := site{situation: s}.template(pattern.Levels...).expand(e)
		if !ok {
			continue
		}
		switch next := s.set.locate(string(topic), new([]byte)).owner; {
		case owner == "":
			owner = next
		case next != "" && next != owner:
			return ""
		}
	}
	return owner
}

// situationFor compiles a situation once, after those that it reads.
func (c *compiler) situationFor(source *policy.Situation) *Situation {
	if s, seen := c.situations[source]; seen {
		if s.when == nil {
			c.errorf(source.Pos, "situation %q depends on itself", source.Name)
		}
		return s
	}
	s := &Situation{
		Name: source.Name, FileOwner: source.FileOwner, For: source.For, Hold: source.Hold,
		Variables: source.Variables, set: c.set,
	}
	c.situations[source] = s
	s.when = site{compiler: c, author: source.FileOwner, situation: s}.condition(source.When)

	var definition strings.Builder
	fmt.Fprintf(&definition, "%q %q %d %d %s", s.FileOwner, s.Name, s.For, s.Hold, source.When)
	for _, inner := range s.reads {
		definition.WriteString(" " + inner.ID)
	}
	s.ID, s.Rank = digest(definition.String()), len(c.set.situations)
	c.set.situations = append(c.set.situations, s)
	return s
}

// addSensor has nothing to note for an owner's situation, whose readings are all hers.
func (s *Situation) addSensor(pattern policy.Pattern) {
	if s.FileOwner != "" {
		return
	}
	if s.sensors == nil {
		s.sensors = map[string]policy.Pattern{}
	}
	s.sensors[pattern.String()] = pattern
}
