package wording

import (
	"maps"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/policy"
)

// Change is what happened to one policy.
type Change struct {
	Policy, Sentence string
	Existed          bool // before the change
}

// Changes says how an owner's policies, or with an empty owner the operator's, differ
// between two revisions. It leaves out what had ended already.
func Changes(before, after *ruleset.Rules, owner string, now time.Time) (changes []Change) {
	was, is := policiesInForce(before, owner, now), policiesInForce(after, owner, now)
	all := maps.Clone(was)
	maps.Copy(all, is)
	say, whose := SpeakerFor(after, owner, now), "You "
	if owner == "" {
		whose = "The operator "
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		old, p := was[name], is[name]
		var sentence string
		switch {
		case old == nil && isPlainStop(p):
			sentence = "stopped " + say.Sharing(p) + "."
		case p == nil && isPlainStop(old):
			sentence = "resumed " + say.Sharing(old) + "."
		case old == nil:
			sentence = "added a rule: " + say.Policy(p)
		case p == nil:
			sentence = "removed a rule: " + say.Policy(old)
		case spelled(*old) != spelled(*p) && owner == "": // the earlier text may have been about someone else's data
			sentence = "changed a rule to: " + say.Policy(p)
		case spelled(*old) != spelled(*p):
			sentence = "changed a rule to: " + say.Policy(p) + " It was: " + say.Policy(old)
		case old.Priority != p.Priority:
			sentence = "moved a rule: " + say.Policy(p)
		default:
			continue
		}
		changes = append(changes, Change{name, whose + sentence, old != nil})
	}
	return changes
}

// Sharing says what a stop covers, as in "sharing your position with bob".
func (s Speaker) Sharing(stop *policy.Policy) string {
	who, _ := form.SplitWho(stop.When)
	return "sharing " + s.Data(stop) + " with " + Who(who)
}

func isPlainStop(p *policy.Policy) bool {
	return p.FileOwner != "" && p.Deny && p.Priority == policy.MaxOwnerPriority && timesOf(p) == nil && len(p.Purposes) == 0 && p.Until.Time.IsZero()
}

func policiesInForce(rules *ruleset.Rules, owner string, now time.Time) map[string]*policy.Policy {
	byName := map[string]*policy.Policy{}
	for _, p := range rules.Model.Policies {
		if p.FileOwner == owner && !evaluator.PeriodOf(rules.Set, p).HasEnded(now) {
			byName[p.Name] = p
		}
	}
	return byName
}

func spelled(p policy.Policy) string {
	p.Priority, p.Description = 0, ""
	return string((&policy.OwnerFile{Policies: []*policy.Policy{&p}}).Marshal())
}
