package evaluator

import (
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// Analyzer asks "could this hold?" about an entity, where [Could] asks about one
// topic. It needs only the model, and is for one goroutine.
type Analyzer struct {
	compiler   *compiler
	conditions map[*policy.Policy]*condition
	entities   map[*policy.Entity]*entityPattern
	requester  *Requester
	topic      Topic
	env        env
}

// NewAnalyzer prepares questions about a model.
func NewAnalyzer(m *policy.Model) *Analyzer {
	return &Analyzer{
		compiler:   newCompiler(m, Options{}),
		conditions: map[*policy.Policy]*condition{}, entities: map[*policy.Entity]*entityPattern{},
	}
}

// Outlook returns what the condition of p can come to for a requester, on the
// topics that an owner has of an entity, and for one kind of data in them. The entity
// is nil for any entity of any owner, and has no name for any entity of that kind.
func (a *Analyzer) Outlook(p *policy.Policy, requester string, about *policy.Entity, kind, owner string) Outlook {
	if p.When == nil {
		return only(True)
	}
	if a.conditions[p] == nil {
		a.conditions[p] = site{compiler: a.compiler, author: p.FileOwner}.condition(p.When)
	}
	if a.requester == nil || a.requester.Name != requester {
		a.requester = a.compiler.set.Requester(Client{Name: requester})
	}
	open := Changing | topicFacts
	a.topic.place = place{name: owner, owner: owner}
	switch {
	case about == nil:
		open |= entityFacts | ownerFacts
	case about.Name == "":
		open, a.topic.base = open|entityFacts, &entityPattern{entity: &entity{Entity: about}}
	case about.Enclosing != nil:
		a.topic.base, a.topic.own = a.pattern(about.Enclosing), a.pattern(about)
	default:
		a.topic.base = a.pattern(about)
	}
	if a.topic.fields = nil; about != nil && about.Fields[kind] != nil {
		asOwner := about.Enclosing != nil && about.Enclosing.Fields == nil
		a.topic.fields = &fields{groups: make(payload.Groups, 1), names: []string{kind}, asOwner: asOwner}
	}
	a.env.topic, a.env.requester, a.env.open = &a.topic, a.requester, open
	return a.conditions[p].outlook(&a.env)
}

// pattern gives an entity a topic of one level, which is its owner's name.
func (a *Analyzer) pattern(e *policy.Entity) *entityPattern {
	if a.entities[e] == nil {
		p := &entityPattern{entity: &entity{Entity: e, attributes: attributesOf(e.Attributes)}}
		if len(e.Owner) == 1 && e.Owner[0].Variable != "" {
			p.variables = []variableLevel{{name: e.Owner[0].Variable}}
		}
		a.entities[e] = p
	}
	return a.entities[e]
}
