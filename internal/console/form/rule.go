package form

import (
	"net/url"
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

// Rule is a policy as the form shows it.
type Rule struct {
	Name        string // empty for a new one
	Description string
	Deny        bool
	Entities    []string
	Data        []string
	Topics      string // one pattern a line
	Read, Write bool
	Purposes    []string
	Who         Who
	When        *Term
	Reduced     bool
	Steps       []Step
	// Suggested identifies the steps that Suggest last put in.
	Suggested string
}

// NewRule returns the form for a new rule, which starts on the careful side.
func NewRule() *Rule { return &Rule{Read: true, Reduced: true, When: whenOf(nil)} }

// DecodeRule reads a submitted form, and carries out its add or remove button.
func DecodeRule(v url.Values) *Rule {
	return &Rule{
		Name: v.Get("name"), Description: v.Get("description"), Deny: v.Get("effect") == "deny",
		Entities: distinct(v["entity"]), Data: distinct(v["data"]), Topics: v.Get("topics"),
		Read: v.Has("read"), Write: v.Has("write"), Purposes: distinct(v["purpose"]),
		Who: decodeWho(v), When: decodeWhen(v),
		Reduced: v.Get("precision") != "exact", Steps: decodeSteps(v), Suggested: v.Get("suggested"),
	}
}

// RuleOf fills the form from a policy.
func RuleOf(p *policy.Policy) *Rule {
	who, when := SplitWho(p.When)
	r := &Rule{
		Name: p.Name, Description: p.Description, Deny: p.Deny, Data: p.Data, Purposes: p.Purposes,
		Read: slices.Contains(p.Access, policy.Read), Write: slices.Contains(p.Access, policy.Write),
		Who: who, When: whenOf(when), Reduced: len(p.Constraints) > 0,
	}
	for _, e := range p.Entities {
		r.Entities = append(r.Entities, e.Name)
	}
	for _, pattern := range p.Topics {
		r.Topics += pattern.String() + "\n"
	}
	for _, c := range p.Constraints {
		r.Steps = append(r.Steps, stepOf(c))
	}
	return r
}

// IsAbout reports whether what is chosen so far takes in a topic of an entity.
func (r *Rule) IsAbout(e *policy.Entity, name string) bool {
	narrowed, _ := patterns(r.Topics) // Policy reports a mistake
	if len(narrowed) > 0 && !slices.ContainsFunc(narrowed, func(p policy.Pattern) bool { return topic.Match(p.Filter(), name) }) {
		return false
	}
	if len(r.Entities)+len(r.Data) == 0 {
		return len(narrowed) > 0
	}
	return slices.Contains(r.Entities, e.Name) || slices.Contains(r.Data, e.Data)
}

// Policy builds the policy, without a priority. Its entities have only names.
func (r *Rule) Policy() (p *policy.Policy, err error) {
	p = &policy.Policy{
		Item: policy.Item{Name: r.Name, Description: note(r.Description)},
		Deny: r.Deny, Data: r.Data, Purposes: r.Purposes,
	}
	for _, name := range r.Entities {
		p.Entities = append(p.Entities, &policy.Entity{Item: policy.Item{Name: name}})
	}
	if p.Topics, err = patterns(r.Topics); err != nil {
		return nil, err
	}
	if len(p.Entities)+len(p.Data)+len(p.Topics) == 0 {
		return nil, InputError("Choose which data this is about.")
	}
	if p.When, err = r.condition(); err != nil {
		return nil, err
	}
	if p.Access, err = r.access(); err != nil {
		return nil, err
	}
	if p.Constraints, err = r.constraints(); err != nil {
		return nil, err
	}
	return p, nil
}

func (r *Rule) condition() (policy.Condition, error) {
	who, err := r.Who.Condition()
	if err != nil {
		return nil, err
	}
	when, err := r.When.condition()
	return join(policy.And, who, when), err
}

func (r *Rule) access() ([]policy.Access, error) {
	switch {
	case r.Read && r.Write:
		return []policy.Access{policy.Read, policy.Write}, nil
	case r.Read:
		return []policy.Access{policy.Read}, nil
	case r.Write:
		return []policy.Access{policy.Write}, nil
	}
	return nil, InputError("Choose whether this is about seeing the data, changing it, or both.")
}

func (r *Rule) constraints() ([]policy.Constraint, error) {
	if r.Deny || !r.Reduced {
		return nil, nil
	}
	if len(r.Steps) == 0 {
		return nil, InputError("Add a way to reduce the data, or choose to share it exactly.")
	}
	var all []policy.Constraint
	for _, step := range r.Steps {
		c, err := step.Constraint()
		if err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	return all, nil
}
