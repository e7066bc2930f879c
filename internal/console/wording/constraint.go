package wording

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/policy"
)

// Constraints says how data is reduced, or "" if it is not.
func Constraints(all []policy.Constraint) string {
	phrases := each(all, Constraint)
	if len(all) > 1 && all[0].Kind == "keep" { // the usual start, whose list of fields would bury the point
		rest := "with some details left out"
		if exact := unchanged(all[0], all[1:]); len(exact) > 0 {
			rest = "with " + Some(Fields(exact), 6) + " as sent and other details left out"
		}
		phrases = append(phrases[1:], rest)
	}
	return strings.Join(phrases, ", ")
}

// unchanged returns the kept fields that no later constraint is about, apart from a message's kind and time.
func unchanged(keep policy.Constraint, later []policy.Constraint) []string {
	passed := []string{"_type", "tst"}
	for _, c := range later {
		switch p := paramsOf(c); {
		case c.Kind == "location" && p["fields"] == nil:
			passed = append(passed, "lat", "lon")
		case c.Kind == "location":
			passed = append(passed, p.texts("fields")...)
		case c.Kind == "drop":
			passed = append(passed, p.texts("")...)
		case c.Kind != "range":
			passed = append(passed, p.texts("field")...)
		}
	}
	return slices.DeleteFunc(paramsOf(keep).texts(""), func(field string) bool { return slices.Contains(passed, field) })
}

// ForReader says how precise data is to someone who gets it. It leaves out what
// would undo a constraint, such as the place that a zone hides.
func ForReader(all []policy.Constraint) string {
	var phrases []string
	for _, c := range all {
		switch c.Kind {
		case "location", "round", "bucket", "noise", "time", "pseudonymize", "average", "throttle", "image":
			phrases = append(phrases, Constraint(c))
		}
	}
	leftOut := len(phrases) < len(all)
	if phrases == nil {
		phrases = []string{"exact"}
	}
	if leftOut {
		phrases = append(phrases, "with some things left out")
	}
	return strings.Join(phrases, ", ")
}

// Constraint says what one constraint does.
func Constraint(c policy.Constraint) string {
	p, field := paramsOf(c), "the value"
	if p["field"] != nil {
		field = p.fields("field")
	}
	switch c.Kind {
	case "keep":
		return "only " + p.fields("")
	case "drop":
		return "without " + p.fields("")
	case "location":
		return "blurred to an area " + p.distance("meters") + " wide"
	case "zone":
		return "never within " + p.distance("meters") + " of " + p.text("lat") + ", " + p.text("lon")
	case "round":
		if p.text("step") == "1" {
			return field + " rounded to a whole number"
		}
		return field + " rounded to the nearest " + p.text("step")
	case "range":
		return "only while " + field + " is " + p.bounds()
	case "clamp":
		return field + " shown as " + p.bounds()
	case "bucket":
		return field + " only as " + List(p.texts("labels"), "or")
	case "noise":
		return field + " changed at random by about " + p.text("scale")
	case "time":
		return field + " rounded down to " + p.duration("step")
	case "set":
		return field + " replaced by " + p.text("value")
	case "pseudonymize":
		if p["topic"] != nil {
			return "under a pseudonym"
		}
		return field + " replaced by a pseudonym"
	case "average":
		return field + " averaged over " + p.duration("window")
	case "throttle":
		return "at most once in " + p.duration("every")
	case "image":
		return "shrunk to " + p.text("width") + " pixels wide"
	}
	return "through " + c.Kind + " " + string(c.Params)
}

type params map[string]json.RawMessage

func paramsOf(c policy.Constraint) params {
	p := params{"": c.Params}
	_ = json.Unmarshal(c.Params, &p) // a list has no keys
	return p
}

func (p params) texts(key string) []string {
	var items []json.RawMessage
	if json.Unmarshal(p[key], &items) != nil {
		items = []json.RawMessage{p[key]}
	}
	return each(items, func(raw json.RawMessage) string {
		text := string(raw)
		_ = json.Unmarshal(raw, &text) // anything but a string stays as it is spelled
		return text
	})
}

func (p params) text(key string) string { return List(p.texts(key), "and") }

func (p params) fields(key string) string { return List(Fields(p.texts(key)), "and") }

func (p params) distance(key string) string {
	if meters, err := json.Number(p.text(key)).Float64(); err == nil {
		return Distance(meters)
	}
	return p.text(key)
}

func (p params) duration(key string) string {
	if d, err := yamlfile.ParseDuration(p.text(key)); err == nil {
		return Duration(d)
	}
	return p.text(key)
}

func (p params) bounds() string {
	switch {
	case p["min"] == nil:
		return "at most " + p.text("max")
	case p["max"] == nil:
		return "at least " + p.text("min")
	}
	return "between " + p.text("min") + " and " + p.text("max")
}
