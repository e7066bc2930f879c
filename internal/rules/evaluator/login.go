package evaluator

import (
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
}
