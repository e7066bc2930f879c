package lint

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// outlook says what a condition can come to. If it can be neither, it is unknown.
type outlook struct{ canHold, canFail bool }

var either = outlook{true, true}

func certainly(holds bool) outlook { return outlook{holds, !holds} }

// facts are what the files say about a request. The rest could be anything.
type facts struct {
	requester *policy.Requester
	entity    *policy.Entity // nil: any
	owner     string         // with an entity
	regexps   regexps
}

// regexps holds compiled regular expressions by their text.
type regexps map[string]*regexp.Regexp

func (r regexps) match(pattern, text string) outlook {
	if _, tried := r[pattern]; !tried {
		r[pattern], _ = regexp.Compile(pattern)
	}
	if r[pattern] == nil {
		return either
	}
	return certainly(r[pattern].MatchString(text))
}

func (f facts) judge(c policy.Condition) outlook {
	switch c := c.(type) {
	case nil:
		return certainly(true)
	case *policy.Composite:
		return f.judgeComposite(c)
	case *policy.Comparison:
		left, leftIs := f.value(c.Left)
		right, rightIs := f.value(c.Right)
		switch {
		case leftIs == missing || rightIs == missing:
			return outlook{}
		case leftIs == known && left.Kind == policy.String && c.Operator == policy.Matches:
			return f.regexps.match(right.Text, left.Text)
		case leftIs == known && rightIs == known:
			return compare(left, c.Operator, right)
		}
	case *policy.Check:
		if call, ok := c.Operand.(*policy.Call); ok && call.Function == policy.Has {
			if _, is := f.value(call.Args[0]); is != open {
				return certainly(is == known)
			}
		}
		if v, is := f.value(c.Operand); is != open {
			return compare(v, policy.Equal, policy.Value{Kind: policy.Bool, Bool: true})
		}
	}
	return either
}

func (f facts) judgeComposite(c *policy.Composite) outlook {
	result := f.judge(c.Terms[0])
	if c.Connective == policy.Not {
		return outlook{canHold: result.canFail, canFail: result.canHold}
	}
	for _, term := range c.Terms[1:] {
		if next := f.judge(term); c.Connective == policy.And {
			result = outlook{result.canHold && next.canHold, result.canFail || next.canFail}
		} else {
			result = outlook{result.canHold || next.canHold, result.canFail && next.canFail}
		}
	}
	return result
}

// knowledge says how much the files tell about an operand.
type knowledge uint8

const (
	open knowledge = iota
	known
	missing
)

func (f facts) value(o policy.Operand) (policy.Value, knowledge) {
	switch o := o.(type) {
	case *policy.Literal:
		return o.Value, known
	case *policy.Field:
		if o.Root == policy.RootRequester {
			return requesterValue(f.requester, o)
		}
		if f.entity != nil {
			return f.entityValue(o)
		}
	}
	return policy.Value{}, open
}

func requesterValue(r *policy.Requester, o *policy.Field) (policy.Value, knowledge) {
	switch {
	case o.Name == "name":
		return policy.StringValue(r.Name), known
	case o.Name == "kind":
		return policy.StringValue(r.Kind), known
	case o.IsAttribute():
		return attribute(r.Attributes, o)
	}
	return policy.Value{}, open
}

func (f facts) entityValue(o *policy.Field) (policy.Value, knowledge) {
	e := f.entity
	switch {
	case o.Root == policy.RootTopic && o.Name == ownerVariable(e):
		return policy.StringValue(f.owner), known
	case o.Root != policy.RootEntity:
		return policy.Value{}, open
	case o.Name == "owner" && f.owner == nobody:
		return policy.Value{}, missing
	case o.Name == "owner":
		return policy.StringValue(f.owner), known
	case o.Name == "data":
		return policy.StringValue(e.Data), known
	case e.Name == "": // it stands for a kind of data that has no entity
		return policy.Value{}, open
	case o.Name == "name":
		return policy.StringValue(e.Name), known
	}
	if _, has := e.Attributes[o.Name]; !has && e.Enclosing != nil {
		e = e.Enclosing
	}
	return attribute(e.Attributes, o)
}

// ownerVariable returns the variable that is the entity's owner, or "".
func ownerVariable(e *policy.Entity) string {
	if e.Enclosing != nil {
		e = e.Enclosing
	}
	if len(e.Owner) != 1 {
		return ""
	}
	return e.Owner[0].Variable
}

func attribute(attributes map[string]policy.Value, o *policy.Field) (policy.Value, knowledge) {
	v, has := attributes[o.Name]
	switch {
	case !has:
		return v, missing
	case len(o.Path) > 0:
		return v, open
	}
	return v, known
}

// compare settles the plain cases, and leaves the others open.
func compare(a policy.Value, operator policy.Operator, b policy.Value) outlook {
	texts := a.Kind == policy.String && b.Kind == policy.String
	switch {
	case operator == policy.In && b.Kind == policy.List, operator == policy.NotIn && b.Kind == policy.List:
		found := slices.ContainsFunc(b.List, func(x policy.Value) bool { sign, ok := order(a, x); return ok && sign == 0 })
		return certainly(found == (operator == policy.In))
	case operator == policy.In && texts: // one value stands for a list
		return certainly(a.Text == b.Text)
	case operator == policy.Contains && a.Kind == policy.List:
		return compare(b, policy.In, a)
	case texts && operator == policy.Contains:
		return certainly(strings.Contains(a.Text, b.Text))
	case texts && operator == policy.StartsWith:
		return certainly(strings.HasPrefix(a.Text, b.Text))
	case texts && operator == policy.EndsWith:
		return certainly(strings.HasSuffix(a.Text, b.Text))
	}
	sign, ok := order(a, b)
	if signs, isOrder := signsOf[operator]; ok && isOrder {
		return certainly(slices.Contains(signs, sign))
	}
	return either
}

var signsOf = map[policy.Operator][]int{
	policy.Equal: {0}, policy.NotEqual: {-1, 1},
	policy.Less: {-1}, policy.LessOrEqual: {-1, 0}, policy.Greater: {1}, policy.GreaterOrEqual: {0, 1},
}

func order(a, b policy.Value) (sign int, ok bool) {
	x, errX := strconv.ParseFloat(a.Text, 64)
	y, errY := strconv.ParseFloat(b.Text, 64)
	switch {
	case a.Kind == policy.Number || b.Kind == policy.Number, errX == nil && errY == nil:
		return cmp.Compare(x, y), errX == nil && errY == nil
	case a.Kind == policy.Bool && b.Kind == policy.Bool:
		return cmp.Compare(a.String(), b.String()), true
	}
	return cmp.Compare(a.Text, b.Text), a.Kind == policy.String && b.Kind == policy.String
}
