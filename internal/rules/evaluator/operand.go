package evaluator

import (
	"slices"
	"unique"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

// operand is a compiled operand.
type operand struct {
	read   reader
	source policy.Operand
	facts  Facts // that it reads
}

// operand compiles source. What it is compared with, if anything, tells a
// situation when the passing of time can change the result.
func (s site) operand(source, comparedWith policy.Operand) operand {
	o := operand{source: source, facts: factsOfOperand(source)}
	switch source := source.(type) {
	case *policy.Literal:
		v := constant(source.Value)
		o.read = func(*env, *value) *value { return v }
	case *policy.Field:
		o.read = s.field(source, comparedWith)
	case *policy.Sensor:
		o.read = s.sensorValue(source)
	case *policy.Window:
		o.read = s.windowStatistic(source)
	case *policy.Call:
		o.read = s.call(source, comparedWith)
	}
	return o
}

func (s site) field(f *policy.Field, comparedWith policy.Operand) reader {
	switch {
	case f.Root == policy.RootTime:
		return s.timeField(f, comparedWith)
	case f.Root == policy.RootContext:
		return s.source(f)
	case s.situation != nil:
		s.errorf(f.Pos, "a situation cannot read %s", f.Root)
		return nil
	}

	asOwner := s.author != ""
	switch f.Root {
	case policy.RootRequester:
		return requesterField(f)
	case policy.RootEntity:
		return entityField(f, asOwner)
	case policy.RootTopic:
		return func(e *env, out *value) *value { return out.setName(e.topic.variable(f.Name, asOwner)) }
	case policy.RootPurpose:
		return func(e *env, out *value) *value { return out.setName(e.purpose) }
	case policy.RootPayload:
		return s.payloadField(f)
	default:
		return s.messageField(f)
	}
}

// requesterField never lets an attribute stand in for a built-in name, even
// where that has no value. The same goes for entityField.
func requesterField(f *policy.Field) reader {
	switch name := f.Name; name {
	case "name":
		return func(e *env, out *value) *value { return out.setName(e.requester.Name) }
	case "kind":
		return func(e *env, out *value) *value { return out.setName(e.requester.kind) }
	case "client_id":
		return func(e *env, out *value) *value { return out.setName(e.requester.ClientID) }
	case "ip":
		return func(e *env, out *value) *value { return out.setName(e.requester.address) }
	case "tls":
		return func(e *env, _ *value) *value { return boolean(e.requester.TLS) }
	default:
		name := unique.Make(name)
		return func(e *env, _ *value) *value { return e.requester.attributes.find(name).at(f.Path) }
	}
}

func entityField(f *policy.Field, asOwner bool) reader {
	switch name := f.Name; name {
	case "name":
		return func(e *env, out *value) *value { return out.setText(e.topic.entity(asOwner).Name) }
	case "owner":
		return func(e *env, out *value) *value { return out.setName(e.topic.owner) }
	case "data":
		return func(e *env, out *value) *value { return out.setName(e.topic.data(asOwner)) }
	default:
		name := unique.Make(name)
		return func(e *env, _ *value) *value {
			v := e.topic.entity(asOwner).attributes.find(name)
			if v == nil {
				v = e.topic.base.attributes.find(name)
			}
			return v.at(f.Path)
		}
	}
}

func (s site) messageField(f *policy.Field) reader {
	switch f.Name {
	case "topic":
		return func(e *env, out *value) *value { return out.setText(e.topic.name) }
	case "qos":
		return func(e *env, out *value) *value { return out.setNumber(float64(e.message.QoS)) }
	case "retain":
		return func(e *env, _ *value) *value { return boolean(e.message.Retain) }
	case "size":
		return func(e *env, out *value) *value { return out.setNumber(float64(len(e.message.Payload))) }
	case "age":
		return func(e *env, out *value) *value {
			if e.now.IsZero() || e.message.Time.IsZero() {
				return missing(noContext)
			}
			return out.setNumber(max(e.now.Sub(e.message.Time), 0).Seconds())
		}
	}
	s.errorf(f.Pos, "unknown field %s", f)
	return nil
}

// source compiles context.NAME.
func (s site) source(f *policy.Field) reader {
	switch {
	case s.author != "":
		s.errorf(f.Pos, "an owner's file cannot read context sources")
	case !slices.Contains(s.options.Sources, f.Name):
		hint := diag.DidYouMean(f.Name, s.options.Sources)
		if hint == "" {
			hint = "; sources are defined under influxdb in the configuration"
		}
		s.errorf(f.Pos, "unknown context source %q%s", f.Name, hint)
	case s.situation != nil && !slices.Contains(s.situation.Sources, f.Name):
		s.situation.Sources = append(s.situation.Sources, f.Name)
	}
	path := pathOf(f.Path)
	return func(e *env, out *value) *value {
		if !e.knowsContext() {
			return missing(noContext)
		}
		if e.foreign != nil {
			*e.foreign = true
		}
		reading, ok := e.context.Source(f.Name, e.now)
		if !ok {
			return missing(noContext)
		}
		return out.setFrom(reading.Doc, path)
	}
}
