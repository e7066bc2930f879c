package wording

import (
	"regexp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

var numbered = regexp.MustCompile(`^(\pL{2,})([0-9]+)$`)

// Part names a topic among the others of its entity: under zigbee/{owner}/#,
// zigbee/alice/bedroom/motion is "Bedroom motion". It is "" if nothing sets the topic apart.
func Part(e *policy.Entity, name, owner string) string {
	var fixed []policy.Level
	if at := slices.IndexFunc(e.Topics, func(p policy.Pattern) bool { return topic.Match(p.Filter(), name) }); at >= 0 {
		fixed = e.Topics[at].Levels
	}
	var words []string
	for i, level := range strings.Split(name, "/") {
		isCommon := i < len(fixed) && fixed[i].Kind == policy.LevelLiteral && !slices.ContainsFunc(e.Topics, func(p policy.Pattern) bool {
			return i >= len(p.Levels) || p.Levels[i].Text != level
		})
		if isCommon || level == owner || level == "" {
			continue
		}
		if last := level[len(level)-1]; last >= '0' && last <= '9' {
			level = numbered.ReplaceAllString(level, "$1 $2")
		}
		words = append(words, Words(level))
	}
	return Capital(strings.TrimSpace(strings.Join(words, " ")))
}

// Topic names one of the owner's topics within a sentence.
func (s Speaker) Topic(name string) string {
	t := s.Set.Topic(name)
	if t.Definition() == nil || t.Owner() != s.Owner {
		return name
	}
	if part := Part(t.Definition(), name, s.Owner); part != "" {
		return part + " (" + Entity(t.Definition()) + ")"
	}
	return "your " + Entity(t.Definition())
}
