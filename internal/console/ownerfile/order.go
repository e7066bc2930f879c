package ownerfile

import (
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// Where the console starts new policies. A stop goes above them all.
const (
	allowPriority = 500
	denyPriority  = StopPriority - 1
	StopPriority  = policy.MaxOwnerPriority
)

// IsStop reports whether p is an owner's denial that none of her grants can pass.
func IsStop(p *policy.Policy) bool { return p.FileOwner != "" && p.Deny && p.Priority == StopPriority }

// Policies returns the file's policies in the order in which they are tried.
func (d *Draft) Policies() []*policy.Policy {
	var own []*policy.Policy
	for _, p := range d.Rules.Model.Policies {
		if d.Holds(&p.Item) {
			own = append(own, p)
		}
	}
	return evaluator.InOrderTried(own)
}

// Policy returns the file's policy of that name, or nil.
func (d *Draft) Policy(name string) *policy.Policy {
	for _, p := range d.Rules.Model.Policies {
		if p.Name == name && d.Holds(&p.Item) {
			return p
		}
	}
	return nil
}

// HasEnded reports whether a policy's period is over.
func (d *Draft) HasEnded(p *policy.Policy, now time.Time) bool {
	return evaluator.PeriodOf(d.Rules.Set, p).HasEnded(now)
}

// NewPriority places a new policy above the owner's earlier grants, since it is
// her latest word, but a grant never above one of her denials.
func (d *Draft) NewPriority(deny bool) int {
	if deny {
		return denyPriority
	}
	aboveGrants, lowestDenial := allowPriority, denyPriority
	for _, p := range d.Policies() {
		if p.Deny {
			lowestDenial = min(lowestDenial, p.Priority)
		} else {
			aboveGrants = max(aboveGrants, p.Priority+1)
		}
	}
	return min(aboveGrants, lowestDenial)
}

// Move returns a draft in which a policy is tried one place earlier (-1) or
// later (+1). Stops stay on top, and what has ended does not count as a place.
func (d *Draft) Move(name string, by int) (*Draft, error) {
	now := time.Now()
	order := slices.DeleteFunc(d.Policies(), func(p *policy.Policy) bool { return IsStop(p) || d.HasEnded(p, now) })
	from := slices.IndexFunc(order, func(p *policy.Policy) bool { return p.Name == name })
	to := from + by
	if from < 0 || to < 0 || to >= len(order) {
		return d, nil
	}
	priorities := make([]int, len(order))
	for i, p := range order {
		priorities[i] = p.Priority
	}
	order[from], order[to] = order[to], order[from]
	separate(priorities)
	return d.edit(func(file documents) documents {
		for i, p := range order {
			if holder, at := file.find(Policies, p.Name); holder != nil && p.Priority != priorities[i] {
				set(holder.Content[at+1], "priority", &yaml.Node{Kind: yaml.ScalarNode, Value: strconv.Itoa(priorities[i])})
			}
		}
		return file
	})
}

// separate makes falling priorities distinct with the least change, as each
// change also moves a policy among the operator's.
func separate(priorities []int) {
	ceiling := StopPriority
	for i := range priorities {
		priorities[i] = min(priorities[i], ceiling-1)
		ceiling = priorities[i]
	}
	floor := -1
	for i := range slices.Backward(priorities) {
		priorities[i] = max(priorities[i], floor+1)
		floor = priorities[i]
	}
}
