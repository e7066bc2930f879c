package form

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

const maxGroups = 40

// Who is the part of a condition that picks requesters.
type Who struct {
	Everyone bool
	People   []string
	Typed    string   // one more name
	Groups   []string // expressions
}

var requesterName = &policy.Field{Root: policy.RootRequester, Name: "name"}

func decodeWho(v url.Values) Who {
	w := Who{Everyone: v.Has("everyone"), People: distinct(v["person"]), Typed: v.Get("typed"), Groups: distinct(v["group"])}
	if v.Get("add") == "person" {
		w.People, w.Typed = w.Names(), ""
	}
	return w
}

// Names returns the people who are picked by name.
func (w Who) Names() []string {
	return distinct(append(slices.Clone(w.People), strings.TrimSpace(w.Typed)))
}

// Condition is nil for everyone.
func (w Who) Condition() (policy.Condition, error) {
	if w.Everyone {
		return nil, nil
	}
	var terms []policy.Condition
	if names := w.Names(); len(names) == 1 {
		terms = append(terms, compare(requesterName, policy.Equal, policy.StringValue(names[0])))
	} else if len(names) > 1 {
		terms = append(terms, compare(requesterName, policy.In, listOf(names)))
	}
	for _, group := range w.Groups {
		c, err := expression(group)
		if err != nil {
			return nil, err
		}
		terms = append(terms, c)
	}
	if len(terms) == 0 {
		return nil, InputError("Choose who this is for.")
	}
	return join(policy.Or, terms...), nil
}

// SplitWho separates whom a condition picks from when it holds.
func SplitWho(c policy.Condition) (w Who, when policy.Condition) {
	var picks, rest []policy.Condition
	for _, term := range termsOf(policy.And, c) {
		if picksRequesters(term) {
			picks = append(picks, term)
		} else {
			rest = append(rest, term)
		}
	}
	w.Everyone = len(picks) == 0
	for _, term := range termsOf(policy.Or, join(policy.And, picks...)) {
		if names := namesIn(term); names != nil {
			w.People = append(w.People, names...)
		} else {
			w.Groups = append(w.Groups, term.String())
		}
	}
	return w, join(policy.And, rest...)
}

func namesIn(c policy.Condition) []string {
	comparison, ok := c.(*policy.Comparison)
	if !ok || comparison.Left.String() != requesterName.String() {
		return nil
	}
	right := constantIn(c)
	names, ok := textsOf(right)
	isList := right.Kind == policy.List
	if ok && (comparison.Operator == policy.Equal && !isList || comparison.Operator == policy.In && isList) {
		return names
	}
	return nil
}

func picksRequesters(c policy.Condition) (picks bool) {
	for term := range policy.Conditions(c) {
		if _, ok := term.(*policy.SituationRef); ok {
			return false
		}
	}
	for o := range policy.Operands(c) {
		switch o := o.(type) {
		case *policy.Sensor:
			return false
		case *policy.Field:
			isConnection := o.Root == policy.RootRequester && (o.Name == "ip" || o.Name == "tls" || o.Name == "client_id")
			if isConnection || o.Root != policy.RootRequester && o.Root != policy.RootEntity && o.Root != policy.RootTopic {
				return false
			}
			picks = picks || o.Root == policy.RootRequester
		}
	}
	return picks
}

// Groups proposes conditions from the requesters' attributes: those that name
// the owner, and roles and the like. It offers no value that is somebody else's
// name, and no attribute that is different for everyone.
func Groups(m *policy.Model, owner string) []string {
	isName := map[string]bool{}
	for _, r := range m.Requesters {
		isName[r.Name] = true
	}
	holders := map[string]int{}
	for _, r := range m.Requesters {
		for name, value := range r.Attributes {
			field := &policy.Field{Root: policy.RootRequester, Name: name}
			texts, _ := textsOf(value)
			switch {
			case value.Kind == policy.List && slices.Contains(texts, owner):
				holders[having(field, &policy.Comparison{Left: entityOwner, Operator: policy.In, Right: field})] += 2
			case value.Kind == policy.String && value.Text == owner:
				holders[having(field, &policy.Comparison{Left: field, Operator: policy.Equal, Right: entityOwner})] += 2
			case value.Kind == policy.List || value.Kind == policy.Object || value.Kind == policy.Null || isName[value.Text]:
			case name == "role":
				holders[having(field, compare(field, policy.Equal, value))] += 2
			default:
				holders[having(field, compare(field, policy.Equal, value))]++
			}
		}
	}
	maps.DeleteFunc(holders, func(_ string, n int) bool { return n < 2 })
	groups := slices.Sorted(maps.Keys(holders))
	return groups[:min(len(groups), maxGroups)]
}

var entityOwner = &policy.Field{Root: policy.RootEntity, Name: "owner"}

// having makes c false, not unknown, for those who lack the attribute.
// Otherwise a denial for doctors would hit everyone who has no role.
func having(attribute *policy.Field, c policy.Condition) string {
	has := &policy.Check{Operand: &policy.Call{Function: policy.Has, Args: []policy.Operand{attribute}}}
	return join(policy.And, has, c).String()
}
