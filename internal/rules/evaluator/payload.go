package evaluator

import (
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// rememberedFields is how many of its payload's fields a message keeps at hand.
const rememberedFields = 4

// payloadField is a path into the payload, shared by all conditions that read it.
type payloadField struct{ path payload.Path }

// fieldMemo saves finding and parsing a field again for each reader of a message.
type fieldMemo struct {
	count  int
	fields [rememberedFields]struct {
		field *payloadField
		value *value
		room  value
	}
}

func (s site) payloadField(source *policy.Field) reader {
	key := expressionKey{spelling: source.String(), required: s.required}
	required := s.required
	field := s.fields[key]
	if field == nil {
		field = &payloadField{pathOf(source.Path)}
		s.fields[key] = field
	}
	return func(e *env, out *value) *value {
		memo := &e.message.fields
		for i := range memo.count {
			if known := &memo.fields[i]; known.field == field {
				return known.value
			}
		}
		if memo.count == rememberedFields {
			return out.setFrom(e.message.judged(required), field.path)
		}
		next := &memo.fields[memo.count]
		next.field, next.value = field, next.room.setFrom(e.message.judged(required), field.path)
		memo.count++
		return next.value
	}
}

// forget also lets go of the payload, which the values point into.
func (m *fieldMemo) forget() {
	for i := range m.count { // too few for clear to pay
		known := &m.fields[i]
		known.field, known.room.text, known.room.node = nil, "", payload.Value{}
	}
	m.count = 0
}

func pathOf(steps []policy.Step) payload.Path {
	var path payload.Path
	for _, step := range steps {
		if step.IsIndex {
			path = append(path, payload.Index(step.Index))
		} else {
			path = append(path, payload.Key(step.Key))
		}
	}
	return path
}
