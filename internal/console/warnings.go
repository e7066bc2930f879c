package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/lint"
	"github.com/mqttguard/mqttguard/policy"
)

// overruledBlocks words the operator's denials that an owner's grant comes before.
func overruledBlocks(view *audience.View, touching []*policy.Policy, grant *policy.Policy) (warnings []string) {
	for _, p := range touching {
		sameAccess := slices.ContainsFunc(p.Access, func(a policy.Access) bool { return slices.Contains(grant.Access, a) })
		if !grant.Deny && p.Deny && p.FileOwner == "" && p.Priority < grant.Priority && sameAccess && !namesOthers(p, grant) {
			warnings = append(warnings, "This overrules the operator’s block “"+wording.Words(p.Name)+
				"”, which will not hold back what you allow here. It says: "+view.Say().Policy(p))
		}
	}
	if more := len(warnings) - maxWarningsShown; more > 0 {
		return append(warnings[:maxWarningsShown], "It also overrules "+wording.Count(more, "more block")+".")
	}
	return warnings
}

// namesOthers reports whether two policies pick people by name alone, and no one in common.
func namesOthers(a, b *policy.Policy) bool {
	one, _ := form.SplitWho(a.When)
	other, _ := form.SplitWho(b.When)
	byName := !one.Everyone && !other.Everyone && len(one.Groups)+len(other.Groups) == 0
	return byName && !slices.ContainsFunc(one.People, func(name string) bool { return slices.Contains(other.People, name) })
}

// oversights are what is allowed, but probably not meant.
func (v *visit) oversights(view *audience.View, rule *form.Rule, policies []*policy.Policy) (warnings []string) {
	for _, name := range rule.Who.Names() {
		if view.Requester(name) == nil && !v.Guard.HasAccount(name) && v.Guard.LastToken(name) == nil && !rule.Who.Everyone {
			warnings = append(warnings, "No one has a password under the name “"+name+"”. Check the spelling.")
		}
	}
	if slices.ContainsFunc(policies, func(p *policy.Policy) bool { return has(p, "location") && !has(p, "keep") }) {
		warnings = append(warnings, "Other details, such as the name of a Wi-Fi network, can still give the place away. Share only those that are needed.")
	}
	return warnings
}

// newInferences words what the policies let people work out, alone or together with others.
func newInferences(before, after *audience.View, policies []*policy.Policy) (warnings []string) {
	say := func(i lint.Inference) string {
		return label(i.Requester) + " could work out your " + wording.Words(i.Reveals) + " from your " + wording.Words(wording.List(i.From, "and")) + "."
	}
	known := map[string]bool{}
	for _, i := range before.Inferences() {
		known[say(i)] = true
	}
	for _, i := range after.Inferences() {
		if slices.Contains(policies, i.Policy) || !known[say(i)] {
			warnings = append(warnings, say(i))
		}
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}
