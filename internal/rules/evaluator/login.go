package evaluator

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

// Device confines a login that an owner has made. Its name carries no rights: it
// gets those of Topics that Owner owns, and nothing else.
type Device struct {
	Owner  string
	Topics []string // filters
}

func (d *Device) reaches(t *Topic) bool {
	if t.owner == "" || t.owner != d.Owner {
		return false
	}
	for _, filter := range d.Topics {
		if topic.Match(filter, t.name) {
			return true
		}
	}
	return false
}

// Token is what an identity provider says about a client. An attribute that a
// policy file gives the same name counts instead, and the holder is never an admin.
type Token struct {
	Attributes map[string]policy.Value
	// Open names the attributes that another token could give, for questions about [Claims].
	Open []string
}

func (r *Requester) mayClaim(attribute string) bool {
	if r.Token == nil || !slices.Contains(r.Token.Open, attribute) {
		return false
	}
	listed := r.set.requesters[r.Name]
	if listed == nil {
		return true
	}
	_, inFile := listed.Attributes[attribute]
	return !inFile
}
