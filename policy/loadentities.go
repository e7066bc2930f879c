package policy

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

func (f *fileLoader) requester(item Item, n *node) {
	var y requesterYAML
	if !isAbsent(n) {
		f.yaml.DecodeAs(item.Name, n, &y)
	}
	item.Description = y.Description
	r := &Requester{
		Item:       item,
		Kind:       cmp.Or(f.choice("kind", y.Kind, language.RequesterKinds...), "user"),
		Admin:      y.Admin,
		Attributes: f.attributes(RootRequester, y.Attributes),
	}
	for _, purpose := range each(y.Purposes, f.purpose) {
		if !slices.Contains(r.Purposes, purpose) {
			r.Purposes = append(r.Purposes, purpose)
		}
	}
	if define(f.loader, "requester", f.scope.requesters, r) {
		f.model.Requesters = append(f.model.Requesters, r)
	}
}

func (f *fileLoader) entity(item Item, n *node) {
	var y entityYAML
	f.yaml.DecodeAs(item.Name, n, &y)
	f.require(item.Pos, fmt.Sprintf("entity %q", item.Name), n, "topics")
	f.refuseEmpty(n, "topics")
	item.Description = y.Description
	e := &Entity{
		Item:       item,
		Topics:     f.patterns(y.Topics, f.checkEntityPattern),
		Data:       f.name(y.Data),
		Attributes: f.attributes(RootEntity, y.Attributes),
		MaxAge:     y.MaxAge.Value,
		History:    y.History.Value,
		Format:     f.choice("format", y.Format, "json", "cbor", "text", "binary", "senml", "ha-discovery"),
	}
	f.textPattern(e, y.Pattern)
	f.fields(e, y.Fields)
	e.Things = each(y.Things, func(t textAt) Template { return f.template(t, e) })
	f.entityOwner(e, y.Owner, n)
	if y.MaxAge.Given() && e.MaxAge == 0 {
		f.errorf(y.MaxAge.Pos, `"max_age" must be above zero; remove it if readings never go stale`)
	}
	if y.History.Given() && f.owner != "" {
		f.errorf(y.History.Pos, `only the operator decides what is recorded; remove "history"`)
	}
	if define(f.loader, "entity", f.scope.entities, e) {
		f.model.Entities = append(f.model.Entities, e)
	}
}

// textPattern reads "pattern", which implies that the payloads are text.
func (f *fileLoader) textPattern(e *Entity, pattern textAt) {
	if !pattern.Given() {
		return
	}
	if _, err := payload.ParsePattern(pattern.Value); err != nil {
		f.errorf(pattern.Pos, "%v", err)
	} else if e.Format != "" && e.Format != "text" {
		f.errorf(pattern.Pos, `"pattern" is for text, not for %s; remove it or "format"`, e.Format)
	}
	e.Format, e.Pattern = "text", pattern.Value
}

func (f *fileLoader) checkEntityPattern(p Pattern) bool {
	for i, level := range p.Levels {
		switch {
		case level.Kind == LevelMixed:
			f.errorf(p.Pos, "in an entity's topic, a variable fills a whole level, and %q does not", level)
		case level.Kind != LevelVariable:
			continue
		case level.Text == language.RequesterVariable || level.Text == language.ClientIDVariable:
			f.errorf(p.Pos, "%s is whoever asks, and has no place in an entity's topic; name the variable {user}, say", level)
		case p.Index(level.Text) != i:
			f.errorf(p.Pos, "%s stands twice in this topic; give each level a name of its own", level)
		default:
			continue
		}
		return false
	}
	return true
}

func (f *fileLoader) entityOwner(e *Entity, owner, entity *node) {
	switch {
	case f.owner != "":
		e.Owner = Template{{Text: f.owner}}
		if owner != nil && (owner.Kind != yamlfile.Scalar || owner.Text != f.owner) {
			f.errorf(owner.Pos, `all entities in this file belong to %q; remove "owner"`, f.owner)
		}
	case owner == nil:
		if entity.Kind == yamlfile.Mapping && !hasKeyLike(entity, "owner") {
			f.errorf(e.Pos, `entity %q needs "owner"; write "owner: null" if it belongs to no one`, e.Name)
		}
	case owner.Kind == yamlfile.Null && owner.Text != "":
	default:
		var t textAt
		if f.yaml.DecodeAs("owner", owner, &t) {
			e.Owner = f.template(t, e)
		}
	}
	for _, p := range e.Topics {
		if p.Index(language.OwnerVariable) >= 0 && language.SoleVariable(e.Owner) != language.OwnerVariable {
			f.errorf(p.Pos, `{owner} always means the entity's owner; write owner: "{owner}", or rename the variable`)
		}
	}
}

// template reads a name whose variables every topic of the entity must have.
func (f *fileLoader) template(t textAt, e *Entity) Template {
	template, err := language.ParseTemplate(f.name(t))
	if err != nil {
		f.errorf(t.Pos, "%v", err)
	}
	for _, variable := range template.Variables() {
		for _, p := range e.Topics {
			if p.Index(variable) < 0 {
				f.errorf(t.Pos, "the topic %q has no variable {%s}%s", p, variable, diag.DidYouMean(variable, p.Variables()))
				break
			}
		}
	}
	return template
}

func (f *fileLoader) derivation(item Item, n *node) {
	var y derivationYAML
	f.yaml.DecodeAs("derivations", n, &y)
	f.require(item.Pos, "a derivation", n, "from", "reveals")
	f.refuseEmpty(n, "from")
	item.Description = y.Description
	d := &Derivation{Item: item, From: each(y.From, f.name), Reveals: f.name(y.Reveals)}
	f.references[&d.Item] = references{kinds: y.From}
	f.model.Derivations = append(f.model.Derivations, d)
}
