package audience

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// Unseen stands for names that the broker does not know, such as one in a certificate,
// and that fit a condition like requester.name startsWith "x".
const Unseen = "\x00unseen"

// unseenSights returns the sights that [Unseen] owes to the name.
func (q question) unseenSights() []Sight {
	own := q.sightsOf(Unseen)
	if len(own) == 0 {
		return nil
	}
	return beyond(own, slices.Concat(q.sightsOf(Anyone), q.sightsOf(TokenHolders)))
}

// namedByTopic returns the names that make a {requester} in a policy's topics spell this topic.
func namedByTopic(p *policy.Policy, topic string) (names []string) {
	for _, pattern := range p.Topics {
		if !slices.Contains(pattern.Variables(), "requester") {
			continue
		}
		levels := strings.Split(topic, "/")
		for i := range min(len(levels), len(pattern.Levels)) {
			if variable, name, ok := solve(pattern.Levels[i].Template, levels[i]); ok && variable == "requester" {
				names = append(names, name)
			} else if i == pattern.Index("requester") {
				names = append(names, levels[i])
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" || name == evaluator.AnyLevel })
}
