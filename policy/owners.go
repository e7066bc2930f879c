package policy

import (
	"cmp"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// MaxOwnerPriority is the highest priority in an owner's file; the lowest is 0.
// The operator can place policies above and below.
const MaxOwnerPriority = 1000

// identify settles whose file this is. If that is in doubt, none of it is read.
func (f *fileLoader) identify(file File, documents []documentYAML) bool {
	before := len(f.problems)
	for i, d := range documents {
		switch {
		case f.yaml.Documents[i].Get("owner") != nil && !d.Owner.Given():
			return false
		case i == 0:
			f.owner = f.name(d.Owner)
		case d.Owner.Given() && d.Owner.Value != f.owner:
			f.errorf(d.Owner.Pos, "a file has one owner, named at its top; move this document to a file of its own")
		}
	}
	start := Pos{File: file.Path, Line: 1, Column: 1}
	if file.Owner != "" && f.owner != file.Owner {
		f.errorf(start, "this file must start with: owner: %s", language.Quote(file.Owner))
	}
	if len(f.problems) > before {
		return false
	}
	if f.scopes[f.owner] == nil {
		f.scopes[f.owner] = newScope()
	}
	f.scope = f.scopes[f.owner]
	return f.owner == "" || f.limitSize(start, max(len(file.Data), f.yaml.Size), documents)
}

// operatorOnly reports whether the file may have a section that only the operator's may.
func (f *fileLoader) operatorOnly(section string, n *node) bool {
	if f.owner != "" && !isAbsent(n) {
		f.errorf(n.Pos, "an owner's file cannot define %s; only the operator's files can", section)
	}
	return f.owner == ""
}

// enclose finds the operator's entity that holds all the topics of an owner's entity.
func (l *loader) enclose(e *Entity) {
	for _, p := range e.Topics {
		if !l.model.ownership.owns(e.FileOwner, p) {
			l.errorf(p.Pos, "not all topics of %q belong to %q; an owner's entity lies inside topics that the owner has already", p, e.FileOwner)
			continue
		}
		outer := l.model.ownership.enclosing(p)
		switch narrower := l.model.ownership.narrower(p, outer); {
		case len(narrower) > 0:
			l.errorf(p.Pos, "%q would take topics from entity %q (%s); make it narrower", p, narrower[0].entity.Name, narrower[0].pattern)
		case e.Enclosing != nil && e.Enclosing != outer.entity:
			l.errorf(p.Pos, "%q lies in entity %q, and the topic before it in %q; make two entities of them", p, outer.entity.Name, e.Enclosing.Name)
		default:
			e.Enclosing = outer.entity
			outerVariables := outer.entity.variables()
			for _, name := range p.Variables() {
				if outerVariables[name] && outer.pattern.Index(name) != p.Index(name) {
					l.errorf(p.Pos, "{%s} stands for another level in entity %q; give it another name", name, outer.entity.Name)
				}
			}
		}
	}
	if e.Enclosing != nil {
		l.inherit(e, e.Enclosing)
	}
}

// inherit keeps what the operator has said about how the topics are read.
func (l *loader) inherit(e, outer *Entity) {
	if outer.MaxAge > 0 && e.MaxAge > outer.MaxAge {
		l.errorf(e.Pos, `"max_age" cannot be longer than the %s of entity %q`, language.DurationString(outer.MaxAge), outer.Name)
	}
	if outer.Format != "" && e.Format != "" && e.Format != outer.Format {
		l.errorf(e.Pos, `"format" cannot differ from that of entity %q, which is %s`, outer.Name, outer.Format)
	}
	if outer.Format == "text" && e.Pattern != "" && e.Pattern != outer.Pattern {
		l.errorf(e.Pos, `"pattern" cannot differ from that of entity %q, which is %q`, outer.Name, outer.Pattern)
	}
	e.Pattern = cmp.Or(e.Pattern, outer.Pattern)
	if outer.Fields != nil {
		if e.Fields != nil {
			l.errorf(e.Pos, `entity %q already says which fields are of which kind; remove "fields"`, outer.Name)
		}
		e.Fields = outer.Fields
	}
	e.Data, e.Format = cmp.Or(e.Data, outer.Data), cmp.Or(e.Format, outer.Format)
	e.MaxAge, e.History = cmp.Or(e.MaxAge, outer.MaxAge), outer.History
}
