package form

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// Part is one of the things that a rule is about, with how precisely it is shared.
type Part struct {
	Target
	Prefix string // of the names of its inputs

	Shape  Shape
	Level  string // empty until one is chosen or proposed
	Fields []Field
	Rest   bool // all that is not among the Fields is shared too
	Steps  []Step
	// Proposal spells the ticks that Offer set. While they stay so, they follow the level.
	Proposal string
}

// Field is a tick box for one value in a payload.
type Field struct {
	Name   string // empty for a bare value, which has no box
	Step   string // what it is rounded to, if it is a measurement
	Ticked bool
}

func newPart(t Target) *Part {
	return &Part{Target: t, Prefix: fmt.Sprintf("p%.6x.", sha256.Sum256([]byte(t.Input+"\x00"+t.Value))), Rest: true}
}

func decodePart(v url.Values, t Target) *Part {
	p := newPart(t)
	if !v.Has(p.Prefix + "level") {
		// Inputs without a prefix are for all parts.
		if p.Steps = decodeSteps(v, ""); v.Get("precision") == Exact {
			p.Level = Exact
		} else if len(p.Steps) > 0 {
			p.Level = Custom
		}
		return p
	}
	p.Shape, p.Level, p.Steps = Shape(v.Get(p.Prefix+"shape")), v.Get(p.Prefix+"level"), decodeSteps(v, p.Prefix)
	p.Proposal = v.Get(p.Prefix + "proposal")
	ticked := map[string]bool{"": true}
	for _, name := range v[p.Prefix+"field"] {
		ticked[name] = true
	}
	for _, offered := range v[p.Prefix+"offered"] {
		step, name, _ := strings.Cut(offered, " ")
		p.Fields = append(p.Fields, Field{name, step, ticked[name]})
	}
	p.Rest = v.Has(p.Prefix+"rest") || !p.HasBoxes()
	return p
}

// HasBoxes reports whether there are fields to choose from.
func (p *Part) HasBoxes() bool { return len(p.names(true))+len(p.names(false)) > 0 }

// Shared lists the fields that are ticked.
func (p *Part) Shared() []string { return p.names(true) }

// Hidden lists the fields that are not.
func (p *Part) Hidden() []string { return p.names(false) }

func (p *Part) names(ticked bool) (names []string) {
	for _, f := range p.Fields {
		if f.Name != "" && f.Ticked == ticked {
			names = append(names, f.Name)
		}
	}
	return names
}

// Levels returns those that suit the data.
func (p *Part) Levels() []Level {
	return slices.DeleteFunc(slices.Clone(levels), func(l Level) bool { return l.shape != "" && l.shape != p.Shape && l.Name != p.Level })
}

func (p *Part) constraints() (all []policy.Constraint, err error) {
	level, ok := levelNamed(p.Level)
	switch {
	case !ok:
		return nil, InputError("Choose how precisely to share it.")
	case p.Level != Exact && p.Rest && p.isAsProposed():
		return nil, InputError("Check which details are shared, and save again.") // they are still those for Exact
	case !p.Rest && len(p.Shared()) == 0:
		return nil, InputError("Tick at least one detail to share.")
	case !p.Rest:
		all = append(all, policy.Constraint{Kind: "keep", Params: marshal(p.Shared())})
	case len(p.Hidden()) > 0:
		all = append(all, policy.Constraint{Kind: "drop", Params: marshal(p.Hidden())})
	}
	if p.Level == Exact {
		return all, nil
	}
	reductions, err := level.constraints(p.Fields)
	if err != nil {
		return nil, err
	}
	all = append(all, reductions...)
	for _, step := range p.Steps {
		c, err := step.Constraint()
		if err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	if len(all) == 0 {
		return nil, InputError("Add a way to reduce the data, or choose to share it exactly.")
	}
	return all, nil
}

func indexOfField(fields []Field, name string) int {
	return slices.IndexFunc(fields, func(f Field) bool { return f.Name == name })
}
