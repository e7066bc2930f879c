package evaluator_test

import (
	"encoding/json"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// decidePlainly follows the rules of deciding step by step. It has no index, and
// shares no code with the evaluator.
func decidePlainly(m *policy.Model, q question) (evaluator.Verdict, *policy.Policy) {
	requester := new(policy.Requester)
	if i := slices.IndexFunc(m.Requesters, func(r *policy.Requester) bool { return r.Name == q.client.Name }); i >= 0 {
		requester = m.Requesters[i]
	}
	if q.purpose == "" && len(requester.Purposes) == 1 {
		q.purpose = requester.Purposes[0]
	}
	if q.purpose != "" && !anyCovers(requester.Purposes, q.purpose) || q.access == write && topic.Match("$SYS/#", q.topic) {
		return evaluator.Denied, nil
	}

	// 1. The most specific entity.
	entity, pattern := mostSpecific(m, "", q.topic)
	if entity == nil {
		return evaluator.Denied, nil
	}
	name := func(t policy.Template) string {
		text, _ := t.Expand(func(v string) (string, bool) {
			level := strings.Split(q.topic, "/")[pattern.Index(v)]
			return level, level != ""
		})
		return text
	}
	asks := func(t policy.Template) bool { return q.client.Name != "" && name(t) == q.client.Name }
	owner, own := name(entity.Owner), entity
	if e, _ := mostSpecific(m, owner, q.topic); e != nil {
		own = e
	}

	// 2. The owner and the things.
	if asks(entity.Owner) || slices.ContainsFunc(entity.Things, asks) {
		return evaluator.Granted, nil
	}
	isOwnThing := slices.ContainsFunc(own.Things, asks)

	// 3. The order.
	tried := slices.Clone(m.Policies)
	sort.SliceStable(tried, func(i, j int) bool {
		a, b := tried[i], tried[j]
		switch {
		case a.Priority != b.Priority:
			return a.Priority > b.Priority
		case a.Deny != b.Deny:
			return a.Deny
		}
		return a.FileOwner != "" && b.FileOwner == ""
	})

	// 4. The first that holds.
	for _, p := range tried {
		f := facts{q, requester, entity, owner}
		if p.FileOwner != "" {
			f.entity = own
		}
		overrulesOwners := p.FileOwner == "" && (p.Priority > 1000 || p.Priority == 1000 && p.Deny)
		if p.FileOwner != "" && p.FileOwner != owner || isOwnThing && !overrulesOwners || !f.concern(p) {
			continue
		}
		if noon.Before(p.From.Time) || !p.Until.Time.IsZero() && !noon.Before(p.Until.Time) {
			continue
		}
		switch holds := f.truth(p.When); {
		case p.Deny && holds > 0:
			return evaluator.Denied, p
		case holds == 1 && len(p.Constraints) > 0:
			return evaluator.Constrained, p
		case holds == 1:
			return evaluator.Granted, p
		}
	}
	if isOwnThing {
		return evaluator.Granted, nil
	}
	return evaluator.Denied, nil
}

func anyCovers(listed []string, purpose string) bool {
	return slices.ContainsFunc(listed, func(p string) bool { return strings.HasPrefix(purpose+"/", p+"/") })
}

func mostSpecific(m *policy.Model, fileOwner, name string) (best *policy.Entity, pattern policy.Pattern) {
	for _, e := range m.Entities {
		for _, p := range e.Topics {
			if e.FileOwner == fileOwner && topic.Match(p.Filter(), name) && (best == nil || p.Compare(pattern) < 0) {
				best, pattern = e, p
			}
		}
	}
	return best, pattern
}

type facts struct {
	question
	requester *policy.Requester
	entity    *policy.Entity
	owner     string
}

// selects reports whether a policy names the entity or the one enclosing it. The
// operator's policies see only the operator's entities.
func selects(p *policy.Policy, e *policy.Entity) bool {
	if p.FileOwner == "" && e.Enclosing != nil {
		return selects(p, e.Enclosing)
	}
	if p.FileOwner != "" && e.FileOwner != "" && p.FileOwner != e.FileOwner {
		return false
	}
	return len(p.Data)+len(p.Entities) == 0 ||
		slices.Contains(p.Data, e.Data) || slices.Contains(p.Entities, e) ||
		e.Enclosing != nil && selects(p, e.Enclosing)
}

func (f facts) concern(p *policy.Policy) bool {
	fits := func(pattern policy.Pattern) bool {
		filter := pattern.String()
		for variable, name := range map[string]string{"{requester}": f.client.Name, "{client_id}": f.client.ClientID} {
			if strings.Contains(filter, variable) && (name == "" || strings.ContainsAny(name, "/+#")) {
				return false
			}
			filter = strings.ReplaceAll(filter, variable, name)
		}
		return topic.Match(filter, f.topic)
	}
	inItsTopics := func(e *policy.Entity) bool {
		return slices.ContainsFunc(e.Topics, func(pattern policy.Pattern) bool { return topic.Match(pattern.Filter(), f.topic) })
	}
	follows := p.Deny && p.FileOwner != "" && slices.ContainsFunc(p.Entities, inItsTopics)
	return (follows || selects(p, f.entity)) && slices.Contains(p.Access, f.access) &&
		(len(p.Purposes) == 0 || anyCovers(p.Purposes, f.purpose)) &&
		(len(p.Topics) == 0 || slices.ContainsFunc(p.Topics, fits))
}

// truth is 0, ½ or 1, which makes "and" the minimum and "or" the maximum.
func (f facts) truth(c policy.Condition) float64 {
	switch c := c.(type) {
	case *policy.Composite:
		first := f.truth(c.Terms[0])
		lowest, highest := first, first
		for _, term := range c.Terms {
			lowest, highest = min(lowest, f.truth(term)), max(highest, f.truth(term))
		}
		return map[policy.Connective]float64{policy.Not: 1 - first, policy.And: lowest, policy.Or: highest}[c.Connective]
	case *policy.Check:
		return certainly(f.value(c.Operand.(*policy.Call).Args[0]) != "")
	case *policy.Comparison:
		if c.Operator != policy.In {
			return compare(f.value(c.Left), c.Operator, f.value(c.Right))
		}
		highest := 0.0
		for _, element := range c.Right.(*policy.Literal).Value.List {
			highest = max(highest, compare(f.value(c.Left), policy.Equal, element.String()))
		}
		return highest
	}
	return 1
}

// value returns an operand as JSON, or "" if it is missing.
func (f facts) value(o policy.Operand) string {
	attribute := func(all map[string]policy.Value) string {
		if v, ok := all["w"]; ok {
			return v.String()
		}
		return ""
	}
	name := func(s string) string { return strings.TrimPrefix(strconv.Quote(s), `""`) }
	switch o.String() {
	case "requester.name":
		return name(f.client.Name)
	case "entity.owner":
		return name(f.owner)
	case "requester.w":
		return attribute(f.requester.Attributes)
	case "entity.w":
		return attribute(f.entity.Attributes)
	case "payload.v":
		return f.question.value
	}
	return o.String()
}

func compare(a string, op policy.Operator, b string) float64 {
	var x, y json.Number // takes quoted numbers too
	switch {
	case strings.HasPrefix(a, `"`) && strings.HasPrefix(b, `"`):
		return certainly((a == b) == (op == policy.Equal))
	case json.Unmarshal([]byte(a), &x) != nil || json.Unmarshal([]byte(b), &y) != nil || x == "" || y == "":
		return 0.5
	}
	left, _ := x.Float64()
	right, _ := y.Float64()
	return certainly(map[policy.Operator]bool{policy.Equal: left == right, policy.NotEqual: left != right, policy.Greater: left > right}[op])
}

func certainly(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
