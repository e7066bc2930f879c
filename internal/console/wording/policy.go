package wording

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/policy"
)

// Policy says in one sentence what a policy does.
func Policy(p *policy.Policy) string {
	who, _ := form.SplitWho(p.When)
	subject := Who(who)
	if len(who.People) == 0 { // names keep their spelling
		subject = Capital(subject)
	}
	modal := " can "
	switch {
	case p.Deny && who.Everyone:
		subject = "No one"
	case p.Deny:
		modal = " cannot "
	case who.Everyone && len(p.Purposes) > 0:
		subject = "Those approved for the purpose"
	}
	parts := []string{subject + modal + verbs(p) + " " + Data(p), Constraints(p.Constraints), Circumstances(p)}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ") + "."
}

func verbs(p *policy.Policy) string {
	conjunction := "and"
	if p.Deny {
		conjunction = "or"
	}
	return List(each(p.Access, func(a policy.Access) string {
		return [...]string{policy.Read: "see", policy.Write: "change", policy.History: "look back at"}[a]
	}), conjunction)
}

// Who names the requesters that are picked.
func Who(w form.Who) string {
	if w.Everyone {
		return "everyone"
	}
	return List(append(w.Names(), each(w.Groups, Group)...), "and")
}

// Group names the requesters for whom an expression holds.
func Group(expression string) string {
	c, err := policy.ParseCondition(expression)
	if err != nil {
		return expression
	}
	clause := Condition(c)
	if rest, ok := strings.CutPrefix(clause, "their "); ok {
		return "people whose " + rest
	}
	if rest, ok := strings.CutPrefix(clause, "they are "); ok && strings.HasPrefix(rest, "your ") && !strings.Contains(rest, " and ") {
		return rest
	}
	if rest, ok := strings.CutPrefix(clause, "they "); ok {
		return "people who " + rest
	}
	return "people for whom " + clause
}

// Entity names an entity. One called heart whose data is heart_rate is a "heart rate".
func Entity(e *policy.Entity) string {
	if e.FileOwner == "" && strings.HasPrefix(e.Data, e.Name+"_") {
		return Words(e.Data)
	}
	return Words(e.Name)
}

// Data names what a policy is about.
func Data(p *policy.Policy) string {
	names := each(p.Entities, Entity)
	names = append(names, each(p.Data, Words)...)
	topics := List(each(p.Topics, policy.Pattern.String), "and")
	switch {
	case len(names) == 0 && (topics == "#" || topics == ""):
		return "all your data"
	case len(names) == 0:
		return "your data on " + topics
	case topics != "":
		return "your " + Some(names, 8) + " on " + topics
	}
	return "your " + Some(names, 8)
}

// Circumstances says what for and when a policy applies, or "" if it always does.
func Circumstances(p *policy.Policy) string {
	var parts []string
	if len(p.Purposes) > 0 {
		parts = append(parts, "for "+List(each(p.Purposes, Words), "or"))
	}
	if _, when := form.SplitWho(p.When); when != nil {
		parts = append(parts, "when "+Condition(when))
	}
	return strings.Join(parts, ", ")
}

// Constraints says how data is reduced, or "" if it is not.
func Constraints(all []policy.Constraint) string {
	phrases := each(all, Constraint)
	if len(all) > 1 && all[0].Kind == "keep" { // the usual start, whose list of fields would bury the point
		phrases = append(phrases[1:], "with some details left out")
	}
	return strings.Join(phrases, ", ")
}

// Constraint says what one constraint does.
func Constraint(c policy.Constraint) string {
	p := params{"": c.Params}
	_ = json.Unmarshal(c.Params, &p) // a list has no keys
	field := p.text("field")
	if field == "" {
		field = "the value"
	}
	switch c.Kind {
	case "keep":
		return "only " + p.text("")
	case "drop":
		return "without " + p.text("")
	case "location":
		return "blurred to an area " + p.distance("meters") + " wide"
	case "zone":
		return "never within " + p.distance("meters") + " of " + p.text("lat") + ", " + p.text("lon")
	case "round":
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
