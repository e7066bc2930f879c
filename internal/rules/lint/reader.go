package lint

import (
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// Two owners that no file can name.
const (
	nobody  = "\x00nobody"  // has the entities without an owner
	someone = "\x00someone" // stands for all whom the policies do not single out
)

// reader works out what one requester can read.
type reader struct {
	*analysis
	requester *policy.Requester
	ranks     map[scoped][]int      // of the policies that may apply to the requester
	owners    set                   // whose data they may open
	noted     map[selector.Key]bool // whose entities' owners are among those
}

// scoped is a selector in the operator's files, or in an owner's.
type scoped struct {
	fileOwner string
	selector  selector.Key
}

func (a *analysis) reader(requester *policy.Requester) *reader {
	r := &reader{analysis: a, requester: requester, ranks: map[scoped][]int{}, owners: set{}, noted: map[selector.Key]bool{}}
	for _, rank := range a.audiences.of(requester) {
		a.steps++
		p := a.audiences.policies[rank]
		if !p.Deny && (!canState(requester, p.Purposes) || !r.outlook(p, nil, "", nobody).CanBe(evaluator.True)) {
			continue
		}
		for _, s := range selector.Of(p) {
			at := scoped{p.FileOwner, s}
			r.ranks[at] = append(r.ranks[at], rank)
			if !p.Deny {
				r.noteOwners(p, s)
			}
		}
	}
	return r
}

func (r *reader) outlook(p *policy.Policy, e *policy.Entity, kind, owner string) evaluator.Outlook {
	if owner == nobody {
		owner = ""
	}
	return r.analyzer.Outlook(p, r.requester.Name, e, kind, owner)
}

func canState(r *policy.Requester, purposes []string) bool {
	return len(purposes) == 0 || slices.ContainsFunc(purposes, func(asked string) bool {
		return slices.ContainsFunc(r.Purposes, func(held string) bool {
			return policy.PurposeCovers(held, asked) || policy.PurposeCovers(asked, held)
		})
	})
}

// noteOwners adds those whom a policy can treat differently from one another.
func (r *reader) noteOwners(p *policy.Policy, s selector.Key) {
	if p.FileOwner != "" {
		r.owners[p.FileOwner] = true
		return
	}
	if !r.noted[s] {
		r.noted[s] = true
		r.steps += len(r.ownersOf[s])
		maps.Copy(r.owners, r.ownersOf[s])
	}
	if !r.ownersOf[s][someone] {
		return
	}
	for c := range policy.Conditions(p.When) {
		if c, ok := c.(*policy.Comparison); ok && (mayNameOwner(c.Left) || mayNameOwner(c.Right)) {
			for _, side := range []policy.Operand{c.Left, c.Right} {
				v := r.writtenValue(side)
				for _, name := range append([]policy.Value{v}, v.List...) {
					r.noteOwner(name.Text)
				}
			}
		}
	}
	for _, t := range p.Topics {
		for i, level := range t.Levels {
			if level.Kind == policy.LevelLiteral && r.ownerLevels[i] {
				r.noteOwner(level.Text)
			}
		}
	}
}

// writtenValue returns an operand's value if the files state it.
func (r *reader) writtenValue(o policy.Operand) policy.Value {
	switch o := o.(type) {
	case *policy.Literal:
		return o.Value
	case *policy.Field:
		if o.Root == policy.RootRequester {
			return r.requester.Attributes[o.Name]
		}
	}
	return policy.Value{}
}

func (r *reader) noteOwner(name string) {
	if name != "" {
		r.owners[name] = true
	}
}

func mayNameOwner(o policy.Operand) bool {
	f, ok := o.(*policy.Field)
	return ok && (f.Root == policy.RootTopic || f.Root == policy.RootEntity && f.Name == "owner")
}

// grants returns the policies that can let the requester read a kind of data of an owner's entity.
func (r *reader) grants(e *policy.Entity, kind, owner string) []*policy.Policy {
	var ranks []int
	for _, fileOwner := range []string{"", owner} {
		for _, s := range selector.OfKind(e, kind, fileOwner) {
			ranks = append(ranks, r.ranks[scoped{fileOwner, s}]...)
		}
	}
	slices.Sort(ranks)
	r.steps += 1 + len(ranks)

	var grants []*policy.Policy
	for _, rank := range slices.Compact(ranks) {
		p := r.audiences.policies[rank]
		outlook := r.outlook(p, e, kind, owner)
		if !p.Deny && !outlook.CanBe(evaluator.True) {
			continue
		}
		some, all := r.reaches(p, e, owner)
		if some && !p.Deny {
			grants = append(grants, p)
		}
		if all && p.Deny && !outlook.CanBe(evaluator.False) && len(p.Purposes) == 0 && !hasPeriod(p) {
			break
		}
	}
	return grants
}

// reaches reports whether a policy's topics take in some, and all, of an owner's topics of an entity.
func (r *reader) reaches(p *policy.Policy, e *policy.Entity, owner string) (some, all bool) {
	if len(p.Topics) == 0 {
		return true, true
	}
	all = len(e.Topics) > 0
	for _, pattern := range e.Topics {
		topics, whole := filterWith(pattern, ownerVariable(e), owner), false
		for _, t := range p.Topics {
			limit := filterWith(t, "requester", r.requester.Name)
			some = some || overlap.Share(limit, topics)
			whole = whole || len(t.Variables()) == 0 && overlap.Covers(limit, topics)
		}
		all = all && whole
	}
	// A kind that has no entity has no topics to narrow; it must be named.
	return some || len(e.Topics) == 0 && len(p.Data) > 0, all
}

func filterWith(p policy.Pattern, variable, value string) string {
	if i := p.Index(variable); i >= 0 && !strings.ContainsAny(value, "/+#") {
		p.Levels = slices.Clone(p.Levels)
		p.Levels[i] = policy.Level{Text: value}
	}
	return p.Filter()
}
