package console

import (
	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

// fullName names a holding where its group is not in sight.
func fullName(view *audience.View, h audience.Holding) string {
	if h.Several {
		return wording.Capital(view.Say().Topic(h.Topic))
	}
	return h.Name
}

// namesOf names some holdings within a sentence, and a whole entity by its own name.
func namesOf(view *audience.View, holdings []audience.Holding) (names []string) {
	size, seen := map[*policy.Entity]int{}, map[string]bool{}
	for _, h := range view.Holdings() {
		if h.HasValue {
			size[h.Entity]++
		}
	}
	var entities []*policy.Entity
	withValue := map[*policy.Entity][]string{}
	for _, h := range holdings {
		if _, known := withValue[h.Entity]; !known {
			entities, withValue[h.Entity] = append(entities, h.Entity), nil
		}
		if h.HasValue && !seen[h.Topic] {
			withValue[h.Entity], seen[h.Topic] = append(withValue[h.Entity], h.Topic), true
		}
	}
	for _, e := range entities {
		switch topics, name := withValue[e], wording.Entity(e); {
		case len(topics) == size[e] && size[e] > 1:
			names = append(names, "your "+name+" (all "+wording.Number(uint64(size[e]))+")")
		case len(topics) == size[e]:
			names = append(names, "your "+name)
		case len(topics) == 0:
			names = append(names, "a part of your "+name+" that has sent nothing yet")
		case len(topics) > 3:
			names = append(names, "your "+name+" ("+wording.Number(uint64(len(topics)))+" of "+wording.Number(uint64(size[e]))+")")
		default:
			for _, topic := range topics {
				names = append(names, view.Say().Topic(topic))
			}
		}
	}
	return names
}
