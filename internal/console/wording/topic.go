package wording

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

var numbered = regexp.MustCompile(`^(\pL{2,})([0-9]+)$`)

// Part names a topic among the others of its entity: under zigbee/{owner}/#,
// zigbee/alice/bedroom/motion is "Bedroom motion". It is "" if nothing sets the topic apart.
func Part(e *policy.Entity, name, owner string) string {
	var fixed []policy.Level
	if at := slices.IndexFunc(e.Topics, func(p policy.Pattern) bool { return topic.Match(p.Filter(), name) }); at >= 0 {
		fixed = e.Topics[at].Levels
	}
	var words []string
	for i, level := range strings.Split(name, "/") {
		isCommon := i < len(fixed) && fixed[i].Kind == policy.LevelLiteral && !slices.ContainsFunc(e.Topics, func(p policy.Pattern) bool {
			return i >= len(p.Levels) || p.Levels[i].Text != level
		})
		if isCommon || level == owner || level == "" {
			continue
		}
		if last := level[len(level)-1]; last >= '0' && last <= '9' {
			level = numbered.ReplaceAllString(level, "$1 $2")
		}
		words = append(words, Words(level))
	}
	return Capital(strings.TrimSpace(strings.Join(words, " ")))
}

// Topic names one of the owner's topics within a sentence.
func (s Speaker) Topic(name string) string {
	t := s.Set.Topic(name)
	if t.Definition() == nil || t.Owner() != s.Owner {
		return name
	}
	e := t.Definition()
	isRival := func(other *policy.Entity) bool { // it could have a part of the same name
		return other.Name != e.Name && isCollection(other) && (other.FileOwner == "" || other.FileOwner == s.Owner)
	}
	switch part := Part(e, name, s.Owner); {
	case part == "":
		return "your " + Entity(e)
	case isCollection(e) && !slices.ContainsFunc(s.entities, isRival):
		return part
	default:
		return part + " (" + Entity(e) + ")"
	}
}

// Address spells a filter without MQTT's signs, as in home/(any name)/door and home/….
func Address(filter string) string {
	levels := strings.Split(filter, "/")
	for i, level := range levels {
		switch level {
		case "+":
			levels[i] = "(any name)"
		case "#":
			levels[i] = "…"
		}
	}
	return strings.Join(levels, "/")
}

// Condition is the function Condition, with the owner's own sensors called by their names.
func (s Speaker) Condition(c policy.Condition) string {
	names := map[string]string{}
	for o := range policy.Operands(c) {
		sensor, ok := o.(*policy.Sensor)
		if !ok || s.Owner == "" || len(sensor.Topic.Variables()) > 1 || slices.Contains(sensor.Topic.Variables(), "requester") {
			continue
		}
		name := strings.Replace(sensor.Topic.Filter(), "+", s.Owner, 1)
		if t := s.Set.Topic(name); t.Owner() == s.Owner && (len(sensor.Topic.Variables()) == 0 || s.Set.Topic(sensor.Topic.Filter()).Owner() != s.Owner) {
			names[" on "+sensor.Topic.String()] = " of " + s.Topic(name)
		} else {
			names[" on "+sensor.Topic.String()] = " on " + sensor.Topic.String()
		}
	}
	var pairs []string
	for _, written := range slices.Backward(slices.Sorted(maps.Keys(names))) { // a/b before a
		pairs = append(pairs, written, names[written])
	}
	return strings.NewReplacer(pairs...).Replace(Condition(c))
}

// Situation says when a situation is on.
func (s Speaker) Situation(situation *policy.Situation) string {
	text := "On when " + s.Condition(situation.When)
	if situation.For > 0 {
		text += " for " + Duration(situation.For)
	}
	if situation.Hold > 0 {
		text += ", and " + Duration(situation.Hold) + " longer"
	}
	return text + "."
}
