package evaluator

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// open stands in a key for a variable that may have any value.
const open = "+"

// Uses says what a topic's readings are needed for.
type Uses struct {
	Read       bool // some condition may read the topic
	Windows    []*Window
	Situations []Instance // in the order of their rank
}

// Instance is a situation with values for its variables. A sensor that fixes
// only some of them feeds many instances; the Key then has "+" for the others.
type Instance struct {
	Situation *Situation
	Key       string
}

// Partial reports whether the key leaves a variable open.
func (i Instance) Partial() bool { return strings.Contains(i.Key, open) }

// Covers reports whether key names this instance, or one of those that a partial one stands for.
func (i Instance) Covers(key string) bool {
	for n := range i.Situation.Variables {
		if want := level(i.Key, n); want != open && want != level(key, n) {
			return false
		}
	}
	return true
}

// sensorUses holds the sensor patterns that share a filter, by their spelling.
type sensorUses map[string]*sensorUse

type sensorUse struct {
	pattern    policy.Pattern
	windows    []*Window
	situations []*Situation
}

// noteSensor records that this site reads a pattern, perhaps through a window.
func (s site) noteSensor(pattern policy.Pattern, w *Window) {
	uses, spelled := ensure(s.scope(s.author).sensors.slot(pattern)), pattern.String()
	if *uses == nil {
		*uses = sensorUses{}
	}
	if (*uses)[spelled] == nil {
		(*uses)[spelled] = &sensorUse{pattern: pattern}
	}
	use := (*uses)[spelled]
	if w != nil && !slices.Contains(use.windows, w) {
		use.windows = append(use.windows, w)
	}
	if s.situation != nil {
		use.situations = append(use.situations, s.situation)
		s.situation.addSensor(pattern)
	}
}

// Uses works out what the topic's readings are needed for. Keep the result for
// as long as the Set is in force.
func (t *Topic) Uses() Uses {
	var u Uses
	add := func(uses *sensorUses) bool {
		for _, use := range *uses {
			u.add(use, t.name)
		}
		return true
	}
	t.set.operator.sensors.match(t.name, add)
	if scope := t.set.owners[t.owner]; scope != nil {
		scope.sensors.match(t.name, add)
	}
	slices.SortFunc(u.Windows, func(a, b *Window) int { return strings.Compare(a.ID, b.ID) })
	u.Windows, u.Situations = slices.Compact(u.Windows), inRankOrder(u.Situations)
	return u
}

func (u *Uses) add(use *sensorUse, topic string) {
	values, ok := capture(use.pattern, topic)
	if !ok {
		return
	}
	u.Read, u.Windows = true, append(u.Windows, use.windows...)
	for _, s := range use.situations {
		u.Situations = append(u.Situations, s.instance(values))
	}
}

// binding is a variable with its value.
type binding struct{ variable, value string }

// capture returns the values that a topic gives a pattern's variables, given
// that it matches the pattern's filter. Two variables in one level cannot be
// told apart, and stay open.
func capture(pattern policy.Pattern, topic string) (values []binding, ok bool) {
	for _, l := range pattern.Levels {
		var got string
		got, topic, _ = cutLevel(topic)
		parts := partsOf(l)
		variables := parts.Variables()
		if len(variables) != 1 {
			continue
		}
		got, hasPrefix := strings.CutPrefix(got, parts[0].Text)
		got, hasSuffix := strings.CutSuffix(got, parts[len(parts)-1].Text)
		earlier := valueOf(variables[0], values)
		if !hasPrefix || !hasSuffix || !isOneLevel(got) || earlier != open && earlier != got {
			return nil, false
		}
		values = append(values, binding{variables[0], got})
	}
	return values, true
}

func valueOf(variable string, values []binding) string {
	for _, b := range values {
		if b.variable == variable {
			return b.value
		}
	}
	return open
}

func (s *Situation) instance(values []binding) Instance {
	key := make([]string, len(s.Variables))
	for i, variable := range s.Variables {
		key[i] = valueOf(variable, values)
	}
	return Instance{s, strings.Join(key, "/")}
}

func inRankOrder(instances []Instance) []Instance {
	slices.SortFunc(instances, func(a, b Instance) int {
		return cmp.Or(cmp.Compare(a.Situation.Rank, b.Situation.Rank), strings.Compare(a.Key, b.Key))
	})
	return slices.Compact(instances)
}

// dependant is a situation that reads another, with some of its variables fixed.
type dependant struct {
	situation *Situation
	bound     map[string]string
}

// dependOn files s under one of the values that it fixes, so that a change in
// one owner's instance does not visit the situations of all the others.
func (s *Situation) dependOn(inner *Situation, bound map[string]string) {
	var under binding
	for _, variable := range inner.Variables {
		if value, ok := bound[variable]; ok {
			under = binding{variable, value}
		}
	}
	if inner.dependants == nil {
		inner.dependants = map[binding][]dependant{}
	}
	inner.dependants[under] = append(inner.dependants[under], dependant{s, bound})
	s.reads = append(s.reads, inner)
	for _, pattern := range inner.sensors {
		s.addSensor(policy.Pattern{Levels: bind(pattern.Levels, bound)})
	}
}

// Dependants returns the instances that read this one directly, in the order of their rank.
func (s *Situation) Dependants(key string) []Instance {
	if len(s.dependants) == 0 {
		return nil
	}
	values := make([]binding, len(s.Variables))
	for i, variable := range s.Variables {
		values[i] = binding{variable, level(key, i)}
	}
	var instances []Instance
	for _, under := range append([]binding{{}}, values...) {
		for _, d := range s.dependants[under] {
			if free, ok := d.unbound(values); ok {
				instances = append(instances, d.situation.instance(free))
			}
		}
	}
	return inRankOrder(instances)
}

// unbound returns the values that d does not fix, and false if it fixes one otherwise.
func (d dependant) unbound(values []binding) (free []binding, ok bool) {
	for _, b := range values {
		if fixed, isFixed := d.bound[b.variable]; !isFixed {
			free = append(free, b)
		} else if fixed != b.value {
			return nil, false
		}
	}
	return free, true
}
