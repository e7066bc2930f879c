package lint

import (
	"maps"
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// maxSteps bounds the search, which can grow with requesters × owners × policies.
const maxSteps = 20_000_000

// analysis looks for what requesters can work out, one requester and owner at a time.
type analysis struct {
	model       *policy.Model
	only        string // the one owner to look at, or ""
	audiences   *audiences
	derivations map[string][]*policy.Derivation // by FileOwner
	entities    map[holding][]*policy.Entity
	ownersOf    map[selector.Key]set
	ownerLevels map[int]bool // the levels at which some pattern has its owner
	analyzer    *evaluator.Analyzer
	steps       int
}

// holding is a kind of data of one owner.
type holding struct{ owner, kind string }

func newAnalysis(m *policy.Model, only string) *analysis {
	a := &analysis{
		model: m, only: only, analyzer: evaluator.NewAnalyzer(m), derivations: map[string][]*policy.Derivation{},
		entities: map[holding][]*policy.Entity{}, ownersOf: map[selector.Key]set{}, ownerLevels: map[int]bool{},
	}
	sources := set{}
	for _, d := range m.Derivations {
		a.derivations[d.FileOwner] = append(a.derivations[d.FileOwner], d)
		for _, kind := range d.From {
			sources[kind] = true
		}
	}
	for _, e := range m.Entities {
		owner := ownerOf(e)
		for _, kind := range selector.Kinds(e) {
			a.entities[holding{owner, kind}] = append(a.entities[holding{owner, kind}], e)
			if sources[kind] && (only == "" || e.MayBelongTo(only)) {
				a.noteSource(e, kind, owner)
			}
		}
	}
	for owner := range a.derivations {
		for _, owners := range a.ownersOf {
			if owner != "" && owners[someone] {
				owners[owner] = true
			}
		}
	}
	a.audiences = newAudiences(slices.DeleteFunc(slices.Clone(m.Policies), func(p *policy.Policy) bool {
		reveals := slices.Contains(p.Access, policy.Read) || !p.Deny && slices.Contains(p.Access, policy.History)
		return !reveals || only != "" && p.FileOwner != "" && p.FileOwner != only
	}))
	return a
}

func ownerOf(e *policy.Entity) string {
	switch {
	case len(e.Owner) == 0:
		return nobody
	case len(e.Owner.Variables()) > 0:
		return someone
	}
	return e.Owner[0].Text
}

// ownerVariable returns the variable that is the entity's owner, or "".
func ownerVariable(e *policy.Entity) string {
	if e.Enclosing != nil {
		e = e.Enclosing
	}
	if len(e.Owner) != 1 {
		return ""
	}
	return e.Owner[0].Variable
}

func (a *analysis) noteSource(e *policy.Entity, kind, owner string) {
	for _, s := range selector.OfKind(e, kind, e.FileOwner) {
		if a.ownersOf[s] == nil {
			a.ownersOf[s] = set{}
		}
		a.ownersOf[s][owner] = true
	}
	for _, pattern := range e.Topics {
		a.ownerLevels[pattern.Index(ownerVariable(e))] = true
	}
}

// run yields the inferences, and reports whether it got through all requesters.
func (a *analysis) run(yield func(Inference)) bool {
	for _, requester := range a.model.Requesters {
		r := a.reader(requester)
		owners := []string{a.only}
		if a.only == "" {
			owners = slices.Sorted(maps.Keys(r.owners))
		}
		for _, owner := range owners {
			if owner != requester.Name && a.steps <= maxSteps {
				r.infer(owner, yield)
			}
		}
		if a.steps > maxSteps {
			return false
		}
	}
	return true
}

// grantsOf returns the policies that can let the requester read an owner's data of some kind.
func (r *reader) grantsOf(h holding, orDerived bool) []*policy.Policy {
	entities := r.entities[h]
	if h.owner != someone && h.owner != nobody {
		entities = slices.Clone(entities)
		for _, e := range r.entities[holding{someone, h.kind}] {
			if r.steps++; e.MayBelongTo(h.owner) {
				entities = append(entities, e)
			}
		}
	}
	if len(entities) == 0 && orDerived {
		entities = []*policy.Entity{{Data: h.kind}}
	}
	var grants []*policy.Policy
	seen := map[*policy.Policy]bool{}
	for _, e := range entities {
		for _, p := range r.grants(e, h.kind, h.owner) {
			if !seen[p] {
				grants, seen[p] = append(grants, p), true
			}
		}
	}
	return grants
}

// proof is how a requester comes to know a kind of data.
type proof struct {
	read []string // the kinds that are read directly
	via  []string // the kinds that are worked out on the way, and last this one
}

func (r *reader) infer(owner string, yield func(Inference)) {
	derivations := slices.Concat(r.derivations[""], r.derivations[owner])
	grants, proofs := map[string][]*policy.Policy{}, map[string]*proof{}
	for _, d := range derivations {
		for _, kind := range d.From {
			if _, asked := grants[kind]; !asked {
				if grants[kind] = r.grantsOf(holding{owner, kind}, false); len(grants[kind]) > 0 {
					proofs[kind] = &proof{read: []string{kind}}
				}
			}
		}
	}
	for progress := true; progress; {
		progress = false
		for _, d := range derivations {
			r.steps++
			if proofs[d.Reveals] != nil || slices.ContainsFunc(d.From, func(kind string) bool { return proofs[kind] == nil }) {
				continue
			}
			found := combine(d, proofs)
			proofs[d.Reveals], progress = found, true
			if len(r.grantsOf(holding{owner, d.Reveals}, true)) == 0 {
				r.report(owner, found, grants, yield)
			}
		}
	}
}

func combine(d *policy.Derivation, proofs map[string]*proof) *proof {
	var p proof
	for _, kind := range d.From {
		p.read, p.via = union(p.read, proofs[kind].read), union(p.via, proofs[kind].via)
	}
	p.via = append(p.via, d.Reveals)
	return &p
}

func union(a, b []string) []string {
	for _, x := range b {
		if !slices.Contains(a, x) {
			a = append(a, x)
		}
	}
	return a
}

func (r *reader) report(owner string, found *proof, grants map[string][]*policy.Policy, yield func(Inference)) {
	if owner == someone || owner == nobody {
		owner = ""
	}
	last := len(found.via) - 1
	reported := map[*policy.Policy]bool{}
	for _, kind := range found.read {
		for _, p := range grants[kind] {
			if r.steps++; !reported[p] {
				reported[p] = true
				yield(Inference{
					Policy: p, Requester: r.requester.Name, Owner: owner,
					From: union([]string{kind}, found.read), Via: found.via[:last], Reveals: found.via[last],
				})
			}
		}
	}
}
