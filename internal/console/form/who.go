package form

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/language"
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
	return language.Join(policy.Or, terms...), nil
}

// SplitWho separates whom a condition picks from when it holds.
func SplitWho(c policy.Condition) (w Who, when policy.Condition) {
	var picks, rest []policy.Condition
	for _, term := range language.Terms(policy.And, c) {
		if picksRequesters(term) {
			picks = append(picks, term)
		} else {
			rest = append(rest, term)
		}
	}
	w.Everyone = len(picks) == 0
	for _, term := range language.Terms(policy.Or, language.Join(policy.And, picks...)) {
		if names := namesIn(term); names != nil {
			w.People = append(w.People, names...)
		} else {
			w.Groups = append(w.Groups, term.String())
		}
	}
	return w, language.Join(policy.And, rest...)
}

// Except returns a condition that holds as c does, but not for some people at some times.
// Without people it is about everyone, and without times about always.
func Except(c policy.Condition, people []string, times policy.Condition) policy.Condition {
	who, _ := Who{Everyone: len(people) == 0, People: people}.Condition() // only groups can be wrong
	exception := language.Join(policy.And, who, times)
	if exception == nil {
		exception = &policy.Check{Operand: &policy.Literal{Value: policy.Value{Kind: policy.Bool, Bool: true}}}
	}
	return language.Join(policy.And, c, &policy.Composite{Connective: policy.Not, Terms: []policy.Condition{exception}})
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

// picksRequesters reports whether a condition is about who asks, and is settled by that.
func picksRequesters(c policy.Condition) bool {
	for o := range policy.Operands(c) {
		if f, ok := o.(*policy.Field); ok && f.Root == policy.RootRequester {
			return evaluator.FactsOf(c) == 0
		}
	}
	return false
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
	return language.Join(policy.And, has, c).String()
}
