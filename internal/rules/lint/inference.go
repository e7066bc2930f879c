package lint

import (
	"fmt"

	"github.com/mqttguard/mqttguard/policy"
)

// Inference says that a policy lets a requester work out a kind of data that
// no policy lets them read. Conditions on the message, the time and context
// are taken as possibly true.
type Inference struct {
	Policy    *policy.Policy
	Requester string
	Owner     string   // whose data; "" if it is anyone's, or no one's
	From      []string // the kinds of data that are read; Policy grants the first
	Via       []string // the kinds that are worked out on the way
	Reveals   string
}

func (i Inference) String() string { return i.sentence(i.Requester, i.Requester) }

func (i Inference) sentence(who, whoAgain string) string {
	how := ""
	if len(i.From) > 1 {
		how = " together with " + enumerate(i.From[1:])
	}
	if len(i.Via) > 0 {
		how += " by way of " + enumerate(i.Via)
	}
	return fmt.Sprintf("policy %q lets %s read %s, from which %s can be worked out%s, and %s may not read %s",
		i.Policy.Name, who, i.From[0], i.Reveals, how, whoAgain, i.Reveals)
}

// Inferences returns what the listed requesters can work out about one owner,
// or about all if owner is "". On a very large model it may leave some out; Check then says so.
func Inferences(m *policy.Model, owner string) []Inference {
	var inferences []Inference
	if len(m.Derivations) > 0 {
		newAnalysis(m, owner).run(func(i Inference) { inferences = append(inferences, i) })
	}
	return inferences
}

// derivations gives one warning for each policy and kind of data that it reveals.
func (c *checker) derivations() {
	if len(c.model.Derivations) == 0 {
		return
	}
	type leak struct {
		policy        *policy.Policy
		from, reveals string
	}
	first, requesters := map[leak]Inference{}, map[leak][]string{}
	complete := newAnalysis(c.model, "").run(func(i Inference) {
		l := leak{i.Policy, i.From[0], i.Reveals}
		if names := requesters[l]; len(names) == 0 {
			first[l] = i
		} else if names[len(names)-1] == i.Requester {
			return
		}
		requesters[l] = append(requesters[l], i.Requester)
	})
	for l, names := range requesters {
		again := "they"
		if len(names) == 1 {
			again = names[0]
		}
		c.warnf(l.policy.Pos, "%s; if that is meant, add %s to its data", first[l].sentence(enumerate(names), again), l.reveals)
	}
	if !complete {
		c.warnf(c.model.Derivations[0].Pos, "there are too many requesters, owners and policies to follow derivations for all; some warnings may be missing")
	}
}
