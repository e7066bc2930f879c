package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

// Unreadable lists the owner's topics that conditions read, and whose latest value does not decode.
func (v *View) Unreadable() (found []Holding) {
	var conditions []policy.Condition
	for _, s := range v.Model.Situations {
		if s.FileOwner == "" || s.FileOwner == v.Owner {
			conditions = append(conditions, s.When)
		}
	}
	for _, p := range v.Model.Policies {
		if p.When != nil && (p.FileOwner == "" || p.FileOwner == v.Owner) && !v.HasEnded(p) {
			conditions = append(conditions, p.When)
		}
	}
	wantsFields := map[string]bool{} // by filter
	for _, c := range conditions {
		for o := range policy.Operands(c) {
			if s, ok := o.(*policy.Sensor); ok {
				wantsFields[s.Topic.Filter()] = wantsFields[s.Topic.Filter()] || len(s.Path) > 0
			}
		}
	}
	for _, h := range v.Holdings() {
		for filter, fields := range wantsFields {
			if h.HasValue && topic.Match(filter, h.Topic) && !v.decodes(h.Topic, fields) {
				found = append(found, h)
				break
			}
		}
	}
	return found
}

func (v *View) decodes(name string, intoFields bool) bool {
	m := v.message(name)
	hasFields := slices.Contains([]payload.Kind{payload.Object, payload.List}, m.Doc().Root().Kind())
	return len(m.Payload) == 0 || m.Doc().Err() == nil && (hasFields || !intoFields)
}
