package records

import (
	"bytes"
	"slices"
)

// merge returns the value that the versions stand for; nil if there is none.
func (vs versions) merge(kind Kind) ([]byte, []Conflict, error) {
	if len(vs) == 0 {
		return nil, nil, nil
	}
	if !slices.ContainsFunc(vs, func(v *version) bool { return !bytes.Equal(v.Value, vs[0].Value) }) {
		return vs[0].Value, nil, nil
	}
	parts, err := vs.parts(kind)
	if err != nil {
		return nil, nil, err
	}
	return kind.Merge(vs[0].Value, parts)
}

// parts returns the distinct parts of all versions, and what each version has done with the others'.
func (vs versions) parts(kind Kind) (all []Part, err error) {
	sides := make([]side, len(vs))
	for i, v := range vs {
		if sides[i], err = sideOf(kind, v); err != nil {
			return nil, err
		}
	}
	names := map[Origin]string{}
	places := map[[2]string]int{} // in all, by name and content
	for _, s := range sides {
		for _, p := range s.parts {
			for _, other := range sides {
				other.judge(&p, s.version)
			}
			if name, known := names[p.Origin]; known { // an earlier merge may have renamed it on one side
				p.Name = name
			}
			names[p.Origin] = p.Name
			id := [2]string{p.Name, string(p.Content)}
			if at, twice := places[id]; !twice {
				places[id], all = len(all), append(all, p)
			} else if all[at].Replaced { // this side may have made the same content anew
				all[at] = p
			}
		}
	}
	return all, nil
}

// side is a version, split into its parts.
type side struct {
	*version
	parts    []Part
	byOrigin map[Origin]*Part
	byName   map[string]*Part
}

func sideOf(kind Kind, v *version) (side, error) {
	parts, err := kind.Split(v.Value)
	s := side{version: v, parts: parts, byOrigin: map[Origin]*Part{}, byName: map[string]*Part{}}
	for i := range parts {
		p := &parts[i]
		p.Origin, p.changed = v.Parts[p.Name].Origin, v.Parts[p.Name].Changed
		s.byOrigin[p.Origin], s.byName[p.Name] = p, p
	}
	return s, err
}

// judge notes in p, a part of holder, what this side has done with it.
func (s side) judge(p *Part, holder *version) {
	own, namesake := s.byOrigin[p.Origin], s.byName[p.Name]
	switch {
	case own != nil && holder.includes(own.changed): // the holder knows our form of it
	case own != nil && bytes.Equal(own.Content, p.Content), namesake != nil && bytes.Equal(namesake.Content, p.Content):
	case s.includes(p.changed):
		p.Replaced = true
	case s.includes(p.Origin.Added):
		p.Deleted = p.Deleted || own == nil
	case p.Origin.Added.wasFound():
		p.Unmatched = true
		p.Deleted = p.Deleted || namesake == nil && slices.Contains(s.Gone, hash64([]byte(p.Name)))
	}
}
