package wording

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// Speaker words policies for one owner, at one moment.
type Speaker struct {
	Set   *eval.Set
	Owner string
	Now   time.Time // in the zone in which times are given

	entities []*policy.Entity
}

// SpeakerFor returns the Speaker for an owner under some rules.
func SpeakerFor(rules *ruleset.Rules, owner string, now time.Time) Speaker {
	return Speaker{rules.Set, owner, now, rules.Model.Entities}
}

// Policy says in one sentence what a policy does.
func (s Speaker) Policy(p *policy.Policy) string {
	who, _ := form.SplitWho(p.When)
	subject := Who(who)
	if len(who.People) == 0 { // names keep their spelling
		subject = Capital(subject)
	}
	modal, data := " can ", s.Data(p)
	switch {
	case p.Deny && who.Everyone:
		subject = "No one"
	case p.Deny:
		modal = " cannot "
	case who.Everyone && len(p.Purposes) > 0:
		subject = "Those approved for the purpose"
	}
	if p.Deny && data == allData {
		data = "any of your data"
	}
	return sentence(subject+modal+verbs(p)+" "+data, Constraints(p.Constraints), s.Circumstances(p))
}

// Grant says how, what for and when a policy shares. It does not say what, or with whom.
func (s Speaker) Grant(p *policy.Policy) string {
	switch {
	case len(p.Constraints) == 0:
		return sentence("Gets the exact values", s.Circumstances(p))
	case evaluator.IsExact(p):
		return sentence("Gets exact values", Constraints(p.Constraints), s.Circumstances(p))
	}
	return sentence("Gets less: "+Constraints(p.Constraints), s.Circumstances(p))
}

// Kinds names some kinds of data inside a message.
func Kinds(kinds ...string) string {
	return List(each(kinds, func(kind string) string { return cmp.Or(Words(kind), "the other details") }), "and")
}

// Only goes before a sentence that is about some kinds of data inside a message. It is "" for all.
func Only(kinds []string) string {
	if kinds == nil {
		return ""
	}
	return "Only " + Kinds(kinds...) + ". "
}

// Write is Grant for a policy that lets someone change data.
func (s Speaker) Write(p *policy.Policy) string {
	return sentence("Can change it", Constraints(p.Constraints), s.Circumstances(p))
}

func sentence(parts ...string) string {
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

// Entity names an entity. One called heart whose data is heart_rate is a "heart rate",
// and one called zigbee for all under zigbee/# is "zigbee data".
func Entity(e *policy.Entity) string {
	if isCollection(e) && !strings.HasSuffix(e.Name, "s") && !strings.HasSuffix(e.Name, "data") {
		return Words(e.Name) + " data"
	}
	if e.FileOwner == "" && strings.HasPrefix(e.Data, e.Name+"_") {
		return Words(e.Data)
	}
	return Words(e.Name)
}

// isCollection reports whether an entity holds whatever is sent below some address.
func isCollection(e *policy.Entity) bool {
	return slices.ContainsFunc(e.Topics, func(p policy.Pattern) bool { return p.Levels[len(p.Levels)-1].Kind == policy.LevelRest })
}

const allData = "all your data"

// Data names what a policy is about.
func (s Speaker) Data(p *policy.Policy) string {
	if _, spared := form.SplitSpared(p.When); spared != nil {
		return s.targets(p) + " (apart from " + List(each(spared, Words), "and") + ")"
	}
	return s.targets(p)
}

func (s Speaker) targets(p *policy.Policy) string {
	names := slices.Concat(each(p.Entities, Entity), each(p.Data, Words))
	topics, single := List(each(p.Topics, func(p policy.Pattern) string { return Address(p.String()) }), "and"), form.SingleTopics(p)
	switch {
	case len(names) == 0 && (topics == Address("#") || topics == ""):
		return allData
	case len(names) == 0 && single != nil:
		return List(each(single, s.Topic), "and")
	case len(names) == 0:
		return "your data on " + topics
	case single != nil:
		return "your " + Some(names, 8) + " from " + List(each(single, s.Topic), "and")
	case topics != "":
		return "your " + Some(names, 8) + " on " + topics
	}
	return "your " + Some(names, 8)
}

// Circumstances says what for, when and how long a policy applies, or "" if it always does.
func (s Speaker) Circumstances(p *policy.Policy) string {
	var parts []string
	if len(p.Purposes) > 0 {
		parts = append(parts, "for "+List(each(p.Purposes, Words), "or"))
	}
	if when := timesOf(p); when != nil {
		parts = append(parts, "when "+s.Condition(when))
	}
	if slices.Contains(p.Access, policy.History) && !p.Deny {
		parts = append(parts, "going back up to "+Duration(evaluator.LookbackOf(p)))
	}
	period := evaluator.PeriodOf(s.Set, p)
	if period.From.After(s.Now) {
		parts = append(parts, "from "+s.Time(period.From))
	}
	if !period.Until.IsZero() {
		parts = append(parts, "until "+s.End(period.Until))
	}
	return strings.Join(parts, ", ")
}

// timesOf returns what is left of a condition without whom and what it picks.
func timesOf(p *policy.Policy) policy.Condition {
	_, when := form.SplitWho(p.When)
	when, _ = form.SplitSpared(when)
	return when
}

// Time gives a day and a time of day. It does not say "tomorrow": some sentences are kept.
func (s Speaker) Time(t time.Time) string {
	return s.day(t) + " at " + t.In(s.Now.Location()).Format("15:04")
}

// End is Time, but names midnight after the day that it ends.
func (s Speaker) End(t time.Time) string {
	if t.In(s.Now.Location()).Format(time.TimeOnly) == "00:00:00" {
		return "the end of " + s.day(t.Add(-time.Second))
	}
	return s.Time(t)
}

func (s Speaker) day(t time.Time) string {
	if t = t.In(s.Now.Location()); t.Year() != s.Now.Year() {
		return t.Format("2 January 2006")
	}
	return t.Format("2 January")
}
