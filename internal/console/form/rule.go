package form

import (
	"net/url"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

const maxParts = 100

// Rule is the sharing form: who, what, how precisely and how long. It makes one
// policy for each different reduction among its parts.
type Rule struct {
	Name        string // empty for a new one
	Description string
	Deny        bool
	Parts       []*Part
	Topics      string // patterns that narrow the parts, one a line
	Read, Write bool
	History     bool
	Lookback    time.Duration // zero is the default
	Purposes    []string
	Who         Who
	When        *Term
	Period      Period
}

// Target is something to share, as the name and value of its tick box. The zero
// Target is all the data under the rule's Topics.
type Target struct{ Input, Value string }

// The values of Target.Input.
const (
	OfKind   = "data"
	OfEntity = "entity"
	OfTopic  = "topic"
)

// NewRule returns the form for a new rule. A link can fill in who, what and what for.
func NewRule(link url.Values) *Rule {
	v := url.Values{"read": nil}
	for _, key := range []string{OfKind, OfEntity, OfTopic, "topics", "person", "purpose"} {
		v[key] = link[key]
	}
	return DecodeRule(v)
}

// DecodeRule reads a submitted form, and carries out its add or remove button.
func DecodeRule(v url.Values) *Rule {
	r := &Rule{
		Name: v.Get("name"), Description: v.Get("description"), Deny: v.Get("effect") == "deny", Topics: v.Get("topics"),
		Read: v.Has("read"), Write: v.Has("write"), Purposes: distinct(v["purpose"]),
		Who: decodeWho(v), When: decodeWhen(v), Period: decodePeriod(v), History: v.Has("history"),
	}
	r.Lookback, _ = time.ParseDuration(v.Get("lookback")) // absent is the default
	r.decodePast(v)
	for _, t := range r.targets(v) {
		r.Parts = append(r.Parts, decodePart(v, t))
	}
	return r
}

// targets stops at one too many, which Policies reports.
func (r *Rule) targets(v url.Values) (all []Target) {
	for _, input := range []string{OfKind, OfEntity, OfTopic} {
		for _, value := range distinct(v[input]) {
			all = append(all, Target{input, value})
		}
	}
	if len(all) == 0 && len(split(r.Topics, "\n")) > 0 {
		return []Target{{}}
	}
	return all[:min(len(all), maxParts+1)]
}

// RuleOf fills the form from a policy.
func RuleOf(p *policy.Policy) *Rule {
	who, when := SplitWho(p.When)
	r := &Rule{
		Name: p.Name, Description: p.Description, Deny: p.Deny, Purposes: p.Purposes,
		Read: slices.Contains(p.Access, policy.Read), Write: slices.Contains(p.Access, policy.Write),
		Who: who, When: whenOf(when), Period: Period{From: p.From, Until: p.Until},
		History: slices.Contains(p.Access, policy.History), Lookback: p.Lookback,
	}
	if !p.Until.Time.IsZero() {
		r.Period.Choice = "same"
	}
	ticked := url.Values{OfKind: p.Data}
	for _, e := range p.Entities {
		ticked.Add(OfEntity, e.Name)
	}
	if single := SingleTopics(p); single != nil && len(p.Data)+len(p.Entities) == 0 {
		ticked[OfTopic] = single
	} else {
		for _, pattern := range p.Topics {
			r.Topics += pattern.String() + "\n"
		}
	}
	for _, t := range r.targets(ticked) {
		r.Parts = append(r.Parts, partOf(t, p.Constraints))
	}
	return r
}

// SingleTopics returns a policy's topics if none of them has a wildcard or a variable.
func SingleTopics(p *policy.Policy) (names []string) {
	for _, pattern := range p.Topics {
		if slices.ContainsFunc(pattern.Levels, func(l policy.Level) bool { return l.Kind != policy.LevelLiteral }) {
			return nil
		}
		names = append(names, pattern.Filter())
	}
	return names
}

// Chosen returns the values that are ticked for one kind of target.
func (r *Rule) Chosen(input string) (values []string) {
	for _, p := range r.Parts {
		if p.Input == input {
			values = append(values, p.Value)
		}
	}
	return values
}

// Scope returns a policy that says only which data a part is about.
func (r *Rule) Scope(part *Part) (*policy.Policy, error) {
	p := new(policy.Policy)
	return p, r.widen(p, part.Target)
}

// widen makes p about one more target. Its entities have only names.
func (r *Rule) widen(p *policy.Policy, t Target) error {
	narrowed, err := patterns(r.Topics)
	switch {
	case err != nil:
		return err
	case t.Input == OfTopic && len(narrowed) > 0:
		return InputError("Tick single things, or type topics under “More”, but not both.")
	case t.Input == OfTopic:
		single, err := policy.ParsePattern(policy.Escape(t.Value))
		if err != nil || SingleTopics(&policy.Policy{Topics: []policy.Pattern{single}}) == nil {
			return InputError("The topic " + t.Value + " cannot be used.")
		}
		p.Topics = append(p.Topics, single)
		return nil
	case t.Input == OfEntity:
		p.Entities = append(p.Entities, &policy.Entity{Item: policy.Item{Name: t.Value}})
	case t.Input == OfKind:
		p.Data = append(p.Data, t.Value)
	}
	p.Topics = narrowed
	return nil
}

// Policies builds the policies, without names and priorities.
func (r *Rule) Policies(now time.Time) (all []*policy.Policy, err error) {
	if len(r.Parts) == 0 {
		return nil, InputError("Choose which data this is about.")
	} else if len(r.Parts) > maxParts {
		return nil, InputError("This is too much for one rule. Tick a whole group, or make several rules.")
	}
	common, err := r.common(now)
	if err != nil {
		return nil, err
	}
	for _, part := range r.Parts {
		p := common
		if !r.Deny {
			if p.Constraints, err = part.constraints(); err != nil {
				return nil, err
			}
		}
		at := slices.IndexFunc(all, func(other *policy.Policy) bool {
			ofTopics := len(other.Data)+len(other.Entities) == 0 // beside an entity, topics would narrow it
			return ofTopics == (part.Input == OfTopic) && slices.EqualFunc(other.Constraints, p.Constraints, isSame)
		})
		if at < 0 {
			at, all = len(all), append(all, &p)
		}
		if err := r.widen(all[at], part.Target); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// common returns what all the policies have alike.
func (r *Rule) common(now time.Time) (p policy.Policy, err error) {
	p = policy.Policy{Item: policy.Item{Description: note(r.Description)}, Deny: r.Deny, Purposes: r.Purposes, From: r.Period.From}
	who, err := r.Who.Condition()
	if err != nil {
		return p, err
	}
	when, err := r.When.condition()
	if err != nil {
		return p, err
	}
	p.When = language.Join(policy.And, who, when)
	if r.Read {
		p.Access = append(p.Access, policy.Read)
	}
	if r.Write {
		p.Access = append(p.Access, policy.Write)
	}
	if r.History {
		if p.Access = append(p.Access, policy.History); !r.Deny {
			p.Lookback = r.Lookback
		}
	}
	if p.Access == nil {
		return p, InputError("Choose whether this is about seeing the data, changing it, or both.")
	}
	p.Until, err = r.Period.end(now)
	return p, err
}
