package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/rules/lint"
	"github.com/mqttguard/mqttguard/policy"
)

// Inferences lists what requesters can work out about the owner from what they
// get, also for those whom only her own policies name.
func (v *View) Inferences() []lint.Inference {
	m := *v.Model
	m.Requesters = slices.Clip(m.Requesters)
	for _, name := range v.Named() {
		if v.listed[name] == nil {
			m.Requesters = append(m.Requesters, &policy.Requester{Item: policy.Item{Name: name}, Kind: "user"})
		}
	}
	return lint.Inferences(&m, v.Owner)
}

// Named lists whom the owner's own policies mention.
func (v *View) Named() (names []string) {
	for _, p := range v.Model.OwnerFile(v.Owner).Policies {
		if !p.Deny || !v.HasEnded(p) {
			names = append(names, namedIn(p)...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
