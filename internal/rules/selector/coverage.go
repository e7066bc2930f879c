package selector

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// CoverageOf returns what the operator's entities and kinds of data that an owner's deny
// names stand for today. It returns nil if that is too much to write into her file.
func CoverageOf(m *policy.Model, owner string, deny *policy.Policy) (all []language.Coverage) {
	hers := m.OwnerFile(owner).Entities
	var others []policy.Pattern
	for _, e := range m.Entities {
		if e.FileOwner != "" || !e.MayBelongTo(owner) {
			continue
		}
		sameName := func(other *policy.Entity) bool { return other.Name == e.Name }
		var c language.Coverage
		if !slices.ContainsFunc(deny.Entities, sameName) || slices.ContainsFunc(hers, sameName) {
			c = coverageOfKinds(e, deny.Data)
		}
		if c.Only && len(c.Fields) == 0 {
			others = append(others, e.Topics...)
			continue
		}
		for _, c.Topics = range e.Topics {
			all = append(all, c)
		}
	}
	covered := all
	for _, other := range others {
		takesFrom := func(c language.Coverage) bool {
			return other.Compare(c.Topics) < 0 && overlap.Share(other.Filter(), c.Topics.Filter())
		}
		if len(deny.Data) > 0 && slices.ContainsFunc(covered, takesFrom) { // a deny of an entity follows its topics
			all = append(all, language.Coverage{Topics: other, Only: true})
		}
	}
	if sizeOf(all) > language.MaxCoverage {
		return nil
	}
	return all
}

func coverageOfKinds(e *policy.Entity, kinds []string) language.Coverage {
	c := language.Coverage{Only: !slices.Contains(kinds, e.Data)}
	for _, kind := range Kinds(e)[:len(e.Fields)] {
		if slices.Contains(kinds, kind) == c.Only {
			c.Fields = append(c.Fields, e.Fields[kind]...)
		}
	}
	return c
}

func sizeOf(all []language.Coverage) (size int) {
	for _, c := range all {
		size += len(`      - {topics: "", except: []}`) + len(c.Topics.String())
		for _, field := range c.Fields {
			size += len(field) + len(", ")
		}
	}
	return size
}

// Covers reports whether some of what c covered can be of one of an entity's [Kinds],
// given by its index. A field that no kind lists in the same words could be of any.
func Covers(c language.Coverage, e *policy.Entity, kind int) bool {
	kinds := Kinds(e)
	isRest := kind == len(e.Fields)
	if !c.Only {
		return isRest || slices.ContainsFunc(e.Fields[kinds[kind]], func(field string) bool { return !slices.Contains(c.Fields, field) })
	}
	return slices.ContainsFunc(c.Fields, func(field string) bool {
		home := slices.IndexFunc(kinds, func(name string) bool { return slices.Contains(e.Fields[name], field) })
		return home < 0 || home == kind
	})
}
