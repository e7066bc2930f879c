package policy

import (
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// variableUse is a place where a condition needs the value of a variable.
type variableUse struct {
	name string
	pos  Pos
	by   fmt.Stringer
}

// contextVariables yields the variables by which c picks sensors and situations.
func contextVariables(c Condition) iter.Seq[variableUse] {
	var uses []variableUse
	for o := range Operands(c) {
		if s, ok := o.(*Sensor); ok {
			for _, name := range s.Topic.Variables() {
				uses = append(uses, variableUse{name, s.Topic.Pos, s})
			}
		}
	}
	for ref := range situationRefs(c) {
		if ref.Situation == nil {
			continue
		}
		for _, name := range ref.Situation.Variables {
			if _, bound := ref.Bound[name]; !bound {
				uses = append(uses, variableUse{name, ref.Pos, ref})
			}
		}
	}
	return slices.Values(uses)
}

// checkVariables refuses a variable that none of the policy's entities has.
func (l *loader) checkVariables(p *Policy) {
	var uses []variableUse
	for use := range contextVariables(p.When) {
		if use.name != language.OwnerVariable && use.name != language.RequesterVariable {
			uses = append(uses, use)
		}
	}
	for o := range Operands(p.When) {
		if f, ok := o.(*Field); ok && f.Root == RootTopic {
			uses = append(uses, variableUse{f.Name, f.Pos, f})
		}
		topic, _ := language.WrittenTopic(o)
		for _, name := range topic.Variables() {
			if name != language.OwnerVariable && name != language.RequesterVariable && name != language.ClientIDVariable {
				uses = append(uses, variableUse{name, topic.Pos, o})
			}
		}
	}
	if len(uses) == 0 {
		return
	}
	offered := l.offeredVariables(p)
	for _, use := range uses {
		if slices.ContainsFunc(offered, func(variables set) bool { return variables[use.name] }) {
			continue
		}
		var known []string
		for _, variables := range offered {
			known = slices.AppendSeq(known, maps.Keys(variables))
		}
		l.errorf(use.pos, "%s needs {%s}, and no topic that this policy covers has that variable%s", use.by, use.name, diag.DidYouMean(use.name, known))
	}
}

func (l *loader) offeredVariables(p *Policy) []set {
	var offered []set
	for _, s := range l.visible(p.FileOwner) {
		if len(p.Data)+len(p.Entities) == 0 {
			offered = append(offered, s.variables)
		}
		for _, kind := range p.Data {
			offered = append(offered, s.kinds[kind])
		}
	}
	for _, e := range p.Entities {
		offered = append(offered, e.variables())
	}
	return offered
}
