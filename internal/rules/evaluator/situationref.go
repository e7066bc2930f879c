package evaluator

import (
	"slices"

	"github.com/mqttguard/mqttguard/policy"
)

// situationRef is a compiled situation.NAME.
type situationRef struct {
	target   *Situation
	key      template
	topics   []template // that the instance rests on, if the situation is the operator's
	author   string
	unusable bool // a variable is fixed to a name that no key can hold
}

func (s site) situationRef(source *policy.SituationRef) *situationRef {
	ref := &situationRef{target: s.situationFor(source.Situation), author: s.author}
	if s.situation != nil {
		s.situation.dependOn(ref.target, source.Bound)
	}
	variables := make([]policy.Level, len(ref.target.Variables))
	for i, name := range ref.target.Variables {
		variables[i] = policy.Level{Kind: policy.LevelVariable, Text: name}
	}
	ref.key = s.template(bind(variables, source.Bound)...)
	for _, pattern := range ref.target.sensors {
		ref.topics = append(ref.topics, s.template(bind(pattern.Levels, source.Bound)...))
	}
	for _, value := range source.Bound {
		ref.unusable = ref.unusable || !isOneLevel(value)
	}
	return ref
}

func (r *situationRef) holds(e *env) Truth {
	key, ok := r.instance(e)
	if !ok {
		return Unknown
	}
	return e.context.Situation(r.target, key, e.now)
}

// instance returns the key to ask for. An owner may read the operator's
// situations, but not an instance that rests on somebody else's topics: that
// would tell her about their readings.
func (r *situationRef) instance(e *env) (key []byte, ok bool) {
	if r.unusable || !e.knowsContext() || r.author != "" && r.restsOnOthersThan(r.author, e) {
		return nil, false
	}
	if e.foreign != nil && r.restsOnOthersThan(e.topic.owner, e) {
		*e.foreign = true
	}
	return r.key.expand(e)
}

func (r *situationRef) restsOnOthersThan(owner string, e *env) bool {
	for _, t := range r.topics {
		if topic, ok := t.expand(e); ok {
			if other := r.target.set.locate(view(topic), &e.spare).owner; other != "" && other != owner {
				return true
			}
		}
	}
	return false
}

// bind puts fixed values in the place of some variables.
func bind(levels []policy.Level, values map[string]string) []policy.Level {
	bound := slices.Clone(levels)
	for i, l := range levels {
		parts := slices.Clone(partsOf(l))
		for j, part := range parts {
			if value, ok := values[part.Variable]; ok {
				parts[j] = policy.Part{Text: value}
				bound[i] = policy.Level{Kind: policy.LevelMixed, Template: parts}
			}
		}
	}
	return bound
}
