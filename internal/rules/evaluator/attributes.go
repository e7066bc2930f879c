package evaluator

import (
	"unique"

	"github.com/mqttguard/mqttguard/policy"
)

// attributes are those of one requester or entity. They are few, so comparing
// interned names is several times quicker than hashing one.
type attributes []attribute

type attribute struct {
	name  unique.Handle[string]
	value value
}

func attributesOf(written map[string]policy.Value) attributes {
	all := make(attributes, 0, len(written))
	for name, c := range written {
		all = append(all, attribute{unique.Make(name), *constant(c)})
	}
	return all
}

// find returns an attribute's value, which must not be changed, or nil.
func (all attributes) find(name unique.Handle[string]) *value {
	for i := range all {
		if all[i].name == name {
			return &all[i].value
		}
	}
	return nil
}

// at follows a path into an attribute. v may be nil.
func (v *value) at(path []policy.Step) *value {
	for i := 0; i < len(path) && v != nil; i++ {
		v = v.written.child(path[i])
	}
	if v == nil {
		return missing(absent)
	}
	return v
}

func (c *collection) child(step policy.Step) *value {
	switch {
	case !step.IsIndex:
		return c.members[step.Key]
	case 0 <= step.Index && step.Index < len(c.list):
		return &c.list[step.Index]
	default:
		return nil
	}
}
