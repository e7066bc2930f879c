package wording

import (
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

var statistics = map[policy.Function]string{
	policy.Mean: "the average", policy.Min: "the lowest value", policy.Max: "the highest value", policy.Count: "the number of readings",
}

func operand(o policy.Operand) string {
	switch o := o.(type) {
	case *policy.Literal:
		return value(o.Value)
	case *policy.Field:
		return field(o)
	case *policy.Sensor:
		if len(o.Path) == 0 {
			return "the reading on " + o.Topic.String()
		}
		return Field(path(o.Path)) + " on " + o.Topic.String()
	case *policy.Window:
		return statistics[o.Function] + " of " + operand(o.Sensor) + " over " + Duration(o.Length)
	case *policy.Call:
		args := each(o.Args, operand)
		switch o.Function {
		case policy.Age:
			return "the age in seconds of " + args[0]
		case policy.Distance:
			return "the distance in metres from (" + args[0] + ", " + args[1] + ") to (" + args[2] + ", " + args[3] + ")"
		}
	}
	return o.String()
}

var fields = map[string]string{
	"entity.owner": "you", "payload": "the value", "purpose": "the purpose", "requester.ip": "their address",
	"time.clock": "the time", "time.weekday": "the day", "time.date": "the date",
}

var possessives = map[policy.Root]string{
	policy.RootRequester: "their ", policy.RootEntity: "the data’s ", policy.RootTopic: "the ",
	policy.RootMessage: "the message’s ", policy.RootPayload: "its",
}

func field(f *policy.Field) string {
	if text, ok := fields[f.String()]; ok {
		return text
	}
	return strings.TrimSpace(possessives[f.Root] + Words(f.Name) + " " + path(f.Path))
}

func path(steps []policy.Step) string {
	return strings.Join(each(steps, func(s policy.Step) string {
		if s.IsIndex {
			return strconv.Itoa(s.Index)
		}
		return s.Key
	}), ".")
}

func value(v policy.Value) string {
	switch {
	case v.Kind == policy.List && len(v.List) > 0:
		return List(each(v.List, value), "or")
	case v.Kind == policy.String && v.Text != "":
		return v.Text
	}
	return v.String()
}
