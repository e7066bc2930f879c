package ownerfile

import (
	"errors"
	"slices"
	"sync"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/lint"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

// Draft is one revision of an owner's file. It does not change.
type Draft struct {
	policy.File
	// Rules decide on the owner's topics as the broker would with this file.
	// If the file has Problems, they are the rules in force.
	Rules    *ruleset.Rules
	Problems diag.List

	absent    bool // nothing has been saved yet
	suspended bool // the broker has this very revision, and goes only by what it denies
	inForce   *ruleset.Rules
	options   eval.Options
}

// Revision identifies the file's content.
func (d *Draft) Revision() string { return digest(d.Data) }

// Replace returns a draft with other content. The error is a [diag.List].
func (d *Draft) Replace(data []byte) (*Draft, error) {
	next := &Draft{File: d.File, inForce: d.inForce, options: d.options}
	next.Data = data
	if next.check(); len(next.Problems) > 0 {
		return nil, next.Problems
	}
	return next, nil
}

func (d *Draft) check() {
	d.Rules = d.inForce
	at := slices.IndexFunc(d.inForce.Files, func(f policy.File) bool { return f.Path == d.Path })
	isLoaded := at >= 0 && slices.Equal(d.inForce.Files[at].Data, d.Data) && ownerOf(d.Data) == d.Owner
	if d.suspended = isLoaded && d.inForce.IsSuspended(d.Path); at < 0 && d.absent || isLoaded && !d.suspended {
		return
	}
	// Other owners' files have no say in this owner's topics. Leaving them out
	// is quicker, and keeps their text out of every message.
	others := d.othersPaths()
	files := slices.DeleteFunc(slices.Clone(d.inForce.Files), func(f policy.File) bool { return f.Path == d.Path || others[f.Path] })
	rules, err := ruleset.Build(append(files, d.File), d.options)
	if err != nil {
		d.Problems = d.forOwner(err)
		return
	}
	d.Rules = rules
}

func (d *Draft) othersPaths() map[string]bool {
	paths := map[string]bool{}
	note := func(item *policy.Item) {
		if item.FileOwner != "" && item.FileOwner != d.Owner {
			paths[item.Pos.File] = true
		}
	}
	for _, s := range d.inForce.Suspended {
		paths[s.Path] = s.Owner != d.Owner
	}
	m := d.inForce.Model
	for _, e := range m.Entities {
		note(&e.Item)
	}
	for _, s := range m.Situations {
		note(&s.Item)
	}
	for _, p := range m.Policies {
		note(&p.Item)
	}
	for _, derivation := range m.Derivations {
		note(&derivation.Item)
	}
	return paths
}

// forOwner keeps the problems in the owner's own file, without the server's paths.
func (d *Draft) forOwner(err error) diag.List {
	all, _ := errors.AsType[diag.List](err)
	var own diag.List
	for _, p := range all {
		if p.File == d.Path {
			p.File = ""
			own = append(own, p)
		}
	}
	if len(own) == 0 {
		own = diag.List{{Message: "this does not fit with a file that the operator keeps"}}
	}
	return own
}

// Holds reports whether an item is in this file, and can be changed through it.
func (d *Draft) Holds(item *policy.Item) bool {
	return item.FileOwner == d.Owner && item.Pos.File == d.Path
}

// Put returns a draft with these entities, situations and policies, added or in
// the place of those with the same names. All else in the file stays.
func (d *Draft) Put(items policy.OwnerFile) (*Draft, error) {
	items.Owner, items.Policies = d.Owner, slices.Clone(items.Policies)
	for i, p := range items.Policies {
		if p.Deny && p.Covered == nil {
			deny := *p
			deny.Covered = selector.CoverageOf(d.Rules.Model, d.Owner, p)
			items.Policies[i] = &deny
		}
	}
	source, err := parseDocuments(items.Marshal())
	if err != nil {
		return nil, err
	}
	return d.edit(func(file documents) documents {
		for _, section := range []Section{Entities, Situations, Policies} {
			file.put(section, valueOf(source[0].Content[0], string(section)))
		}
		return file
	})
}

// Delete returns a draft without the named items.
func (d *Draft) Delete(section Section, names ...string) (*Draft, error) {
	return d.edit(func(file documents) documents {
		for _, name := range names {
			file = file.delete(section, name)
		}
		return file
	})
}

func (d *Draft) edit(change func(documents) documents) (*Draft, error) {
	if len(d.Problems) > 0 {
		return nil, d.Problems
	}
	file, err := parseDocuments(d.Data)
	if err != nil {
		return nil, err
	}
	data, err := change(file).marshal()
	if err != nil {
		return nil, err
	}
	return d.Replace(data)
}

// CheckDenies refuses a new deny that reaches none of the owner's topics, since she
// would rely on it. One that was so before does not hold up other changes.
// The error is a [diag.List].
func (d *Draft) CheckDenies(before *Draft) error {
	var problems diag.List
	known := sync.OnceValue(func() []*policy.Policy { return lint.IdleDenies(before.Rules.Model, d.Owner) })
	for _, p := range lint.IdleDenies(d.Rules.Model, d.Owner) {
		if d.Holds(&p.Item) && !slices.ContainsFunc(known(), func(old *policy.Policy) bool { return Subject(old) == Subject(p) }) {
			problem := d.Rules.Model.Problem(p.Pos, "the block “"+p.Name+"” reaches none of your topics, so it would hide nothing; check the spelling, and capital letters")
			problem.File = ""
			problems = append(problems, problem)
		}
	}
	return problems.Err()
}
