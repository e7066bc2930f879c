package evaluator

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// Topic is a topic name together with what a Set says about it.
type Topic struct {
	place
	set            *Set
	things         []string
	groups         []*policyGroup // the operator's, then the owner's
	operators      int32          // how many of the groups are the operator's
	decoded        bool           // some condition reads a value from it as a sensor
	system         bool
	observed       bool // some group has observers
	requiredSensor bool // set only if the owner has an entity here
	ownThings      []string

	// These are set only for an entity with fields; see kinds.go.
	fields *fields
	kinds  []*Topic // a view of the topic for each kind; nil in such a view
	kind   int      // of a view: its index among the kinds

	// Room for the usual case, so that a decision finds all this side by side.
	thingRoom [1]string
	groupRoom [3]*policyGroup
}

// Topic finds the entity, the owner and the policies of a topic name. It never
// returns nil; a topic without an entity is denied to everyone.
func (s *Set) Topic(name string) *Topic {
	t := &Topic{place: s.locate(name, new([]byte)), set: s, system: isBrokersOwn(name)}
	if t.base == nil {
		return t
	}
	t.things = t.appendThings(t.thingRoom[:0], t.base)
	keys := append(make([]selector.Key, 0, 5), selector.Key{Entity: t.base.Entity}, selector.Key{Data: t.base.Data}, selector.Key{})
	t.groups = s.operator.appendGroups(t.groupRoom[:0], name, keys...)
	t.operators = int32(len(t.groups)) //nolint:gosec // at most three for each pattern in the files
	t.decoded = s.operator.decoded.best(name) != nil
	scope := s.owners[t.owner]
	if scope != nil {
		t.decoded = t.decoded || scope.decoded.best(name) != nil
		if t.own != nil {
			keys = append(keys, selector.Key{Entity: t.own.Entity}, selector.Key{Data: t.own.Data})
			t.ownThings = t.appendThings(nil, t.own)
			t.requiredSensor = s.isRequiredSensor(name)
		}
		t.groups = scope.appendGroups(t.groups, name, keys...)
	}
	if t.base.fields != nil || t.own != nil && t.own.fields != nil {
		t.divide()
	}
	if scope != nil {
		t.keepCovered(scope)
	}
	t.observed = slices.ContainsFunc(t.groups, func(s *policyGroup) bool { return len(s.observers) > 0 })
	return t
}

// OwnerOf is s.Topic(name).Owner(), without looking for the policies.
func OwnerOf(s *Set, name string) string { return s.locate(name, new([]byte)).owner }

// isBrokersOwn reports whether no client may write a topic. That is all of $SYS,
// except where a bridging Mosquitto says whether it is connected.
func isBrokersOwn(name string) bool {
	if name != "$SYS" && !strings.HasPrefix(name, "$SYS/") {
		return false
	}
	client, ofBridge := strings.CutPrefix(name, "$SYS/broker/connection/")
	return !ofBridge || !strings.HasSuffix(client, "/state")
}

func (t *Topic) appendThings(things []string, of *entityPattern) []string {
	for _, template := range of.Things {
		name, ok := template.Expand(func(variable string) (string, bool) {
			text := t.owner
			if variable != "owner" {
				text = t.variable(variable, of == t.own)
			}
			return text, text != ""
		})
		if ok {
			things = append(things, name)
		}
	}
	return things
}

// Set returns the set that resolved the topic.
func (t *Topic) Set() *Set { return t.set }

// Name returns the topic name.
func (t *Topic) Name() string { return t.name }

// Owner returns who owns the topic, or "" if nobody does.
func (t *Topic) Owner() string { return t.owner }

// Definition returns the topic's entity, or nil. Where the owner has defined an
// entity inside the operator's, it is hers.
func (t *Topic) Definition() *policy.Entity {
	if r := cmp.Or(t.own, t.base); r != nil {
		return r.Entity
	}
	return nil
}

// Entity returns the name of the topic's entity, or "".
func (t *Topic) Entity() string {
	if e := t.Definition(); e != nil {
		return e.Name
	}
	return ""
}

// History reports whether the topic's readings are to be recorded.
func (t *Topic) History() bool {
	e := t.Definition()
	return e != nil && e.History
}

// Layout returns the format or pattern in which the topic's payloads are kept as context and
// shown. An owner can state one where the operator has not, but not for a sensor
// that a required policy reads.
func (t *Topic) Layout() payload.Layout { return t.formatFor(t.requiredSensor) }

// Format returns the number of the topic's Layout.
func (t *Topic) Format() payload.Format { return t.Layout().Number() }

// formatFor returns the format for a policy. An owner's does not count for a required
// one, which outranks all of hers: she could keep it from delivering.
func (t *Topic) formatFor(required bool) (format payload.Layout) {
	if t.base != nil {
		format = t.base.format
	}
	if !required && t.own != nil && format == payload.Auto {
		return t.own.format
	}
	return format
}

// level returns the level of a topic or key at an index, or "" beyond its end.
func level(name string, index int) string {
	for ; index > 0; index-- {
		_, name, _ = cutLevel(name)
	}
	first, _, _ := cutLevel(name)
	return first
}

func cutLevel(name string) (first, rest string, more bool) {
	for i := range len(name) { // levels are too short for strings.Cut to pay
		if name[i] == '/' {
			return name[:i], name[i+1:], true
		}
	}
	return name, "", false
}
