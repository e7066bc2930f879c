package evaluator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// Options are what a policy set needs to know about its surroundings.
type Options struct {
	Location    *time.Location    // for conditions on time; nil is the local zone
	Constraints []constraint.Kind // kinds beyond the built-in ones
	Sources     []string          // the names that context.NAME may use
}

// Set is a compiled policy set.
type Set struct {
	operator   scope
	owners     map[string]*scope
	requesters map[string]*policy.Requester
	calendar   calendar

	// requiredSensors are read by policies that outrank all owners. No owner's
	// format or max_age counts for them.
	requiredSensors trie[struct{}]

	situations []*Situation
}

// Compile checks what loading could not, such as the parameters of constraints,
// and indexes the model. An error lists all problems with their positions.
func Compile(m *policy.Model, o Options) (*Set, error) {
	c := newCompiler(m, o)
	for _, e := range m.Entities {
		c.entity(e)
	}
	for _, s := range m.Situations {
		c.situationFor(s)
	}
	for rank, p := range InOrderTried(m.Policies) {
		c.file(c.policy(p, rank))
	}
	if err := c.problems.Err(); err != nil {
		return nil, err
	}
	for _, s := range c.groups {
		for access := range s.policies {
			s.policies[access].split()
		}
	}
	return c.set, nil
}

func newCompiler(m *policy.Model, o Options) *compiler {
	set := &Set{
		owners:     map[string]*scope{},
		requesters: make(map[string]*policy.Requester, len(m.Requesters)),
		calendar:   calendar{location: cmp.Or(o.Location, time.Local)},
	}
	c := &compiler{
		set: set, model: m, options: o,
		situations:  map[*policy.Situation]*Situation{},
		windows:     map[string]*Window{},
		chains:      map[string]*constraint.Chain{},
		fields:      map[expressionKey]*payloadField{},
		comparisons: map[expressionKey]*condition{},
		variables:   map[selectedVariable]bool{},
	}
	for _, r := range m.Requesters {
		set.requesters[r.Name] = r
	}
	return c
}

// compiler holds what is needed only while a Set is being built.
type compiler struct {
	set      *Set
	model    *policy.Model
	options  Options
	problems diag.List

	groups      []*policyGroup
	situations  map[*policy.Situation]*Situation
	windows     map[string]*Window           // by ID
	chains      map[string]*constraint.Chain // by their spelling: equal ones share results
	fields      map[expressionKey]*payloadField
	comparisons map[expressionKey]*condition
	variables   map[selectedVariable]bool
}

// selectedVariable says that some entity under a selector has a variable.
type selectedVariable struct {
	key  selector.Key
	name string
}

func (c *compiler) errorf(pos policy.Pos, format string, args ...any) {
	c.problems = append(c.problems, c.model.Problem(pos, fmt.Sprintf(format, args...)))
}

func (c *compiler) scope(fileOwner string) *scope {
	if fileOwner == "" {
		return &c.set.operator
	}
	if c.set.owners[fileOwner] == nil {
		c.set.owners[fileOwner] = new(scope)
	}
	return c.set.owners[fileOwner]
}

func (c *compiler) entity(source *policy.Entity) {
	format, err := payload.ParseFormat(source.Format)
	if source.Pattern != "" {
		format, err = payload.ParsePattern(source.Pattern)
	}
	if err != nil {
		c.errorf(source.Pos, "%v", err)
	}
	e := &entity{Entity: source, format: format, attributes: attributesOf(source.Attributes)}
	if len(source.Fields) > 0 && (source.Enclosing == nil || len(source.Enclosing.Fields) == 0) {
		e.fields = c.fieldsOf(source)
	}
	for _, pattern := range source.Topics {
		*c.scope(source.FileOwner).entities.slot(pattern) = newEntityPattern(e, pattern)
	}
	for _, definition := range []*policy.Entity{source, source.Enclosing} {
		if definition != nil {
			c.noteVariables(source, definition.Topics)
		}
	}
}

func (c *compiler) noteVariables(e *policy.Entity, patterns []policy.Pattern) {
	for _, pattern := range patterns {
		for _, name := range pattern.Variables() {
			for _, key := range []selector.Key{{Entity: e}, {Data: e.Data}, {}} {
				c.variables[selectedVariable{key, name}] = true
			}
			for kind := range e.Fields {
				c.variables[selectedVariable{selector.Key{Data: kind}, name}] = true
			}
		}
	}
}

func (c *compiler) policy(source *policy.Policy, rank int) *Policy {
	p := &Policy{source: source, rank: rank, deny: source.Deny, purposes: source.Purposes}
	at := site{compiler: c, author: source.FileOwner, required: p.outranksOwners()}
	hasVariables := slices.ContainsFunc(source.Topics, func(t policy.Pattern) bool { return len(t.Variables()) > 0 })
	if hasVariables || len(source.Topics) > 0 && (selector.FollowsTopics(source) || len(source.Covered) > 0) {
		p.topics = at.filters(source.Topics)
	}
	if source.When != nil {
		p.when = at.condition(source.When)
		p.holds = p.when.holds
	}
	if IsExact(source) {
		p.exactDuring = neededSituations(source.When)
	}
	if at.required {
		c.noteRequiredSensors(source.When)
	}
	p.period = PeriodOf(c.set, source)
	p.limitInTime()
	if len(source.Constraints) > 0 {
		p.chain = c.chain(source.Constraints)
	}
	if p.chain != nil {
		c.checkVariables(p)
	}
	return p
}

func (c *compiler) chain(constraints []policy.Constraint) *constraint.Chain {
	var spelling strings.Builder
	specs := make([]constraint.Spec, len(constraints))
	for i, source := range constraints {
		specs[i] = constraint.Spec{Kind: source.Kind, Params: source.Params}
		fmt.Fprintf(&spelling, "%q%s\n", source.Kind, source.Params)
	}
	if chain := c.chains[spelling.String()]; chain != nil {
		return chain
	}
	chain, err := constraint.Compile(specs, c.options.Constraints)
	if err == nil {
		c.chains[spelling.String()] = chain
		return chain
	}
	var problems constraint.Errors
	if !errors.As(err, &problems) {
		c.errorf(constraints[0].Pos, "%v", err)
	}
	for _, problem := range problems {
		source := constraints[problem.Index]
		c.errorf(cmp.Or(source.Keys[problem.Key], source.Pos), "%s", problem.Message)
	}
	return nil
}

// checkVariables refuses a constraint on a topic variable that none of the
// policy's entities has. Where only some lack it, it withholds their messages.
func (c *compiler) checkVariables(p *Policy) {
	for _, name := range p.chain.Variables() {
		known := false
		for _, key := range selector.Of(p.source) {
			known = known || c.variables[selectedVariable{key, name}]
		}
		if known {
			continue
		}
		pos := p.source.Constraints[0].Pos
		for _, source := range p.source.Constraints {
			pos = cmp.Or(source.Keys["topic"], pos)
		}
		c.errorf(pos, "none of this policy's entities has {%s} in its topics", name)
	}
}
