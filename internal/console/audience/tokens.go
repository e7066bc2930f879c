package audience

import (
	"slices"

	"github.com/mqttguard/mqttguard/eval"
)

// TokenHolders stands for those who can log in by single sign-on, with whatever
// attributes the identity provider gives them.
const TokenHolders = "\x00token"

// requester resolves a name. One that a token can have has its last token's
// attributes, and may get others with the next.
func (v *View) requester(name string) *eval.Requester {
	client := eval.Client{Name: name}
	if v.Token != nil && name != Anyone && name != Anonymous {
		client.Token = v.Token(name)
	}
	if listed := v.resolved[name]; listed != nil && client.Token == nil {
		return listed
	}
	return v.Set.Requester(client)
}

// beyond returns those sights of [TokenHolders] or [Unseen] that are not common. Whether
// someone has such a token or name now, the broker does not know.
func beyond(sights, common []Sight) (only []Sight) {
	for _, s := range sights {
		if !slices.ContainsFunc(common, func(other Sight) bool { return other.Policy == s.Policy && slices.Equal(other.Kinds, s.Kinds) }) {
			s.When = Perhaps
			only = append(only, s)
		}
	}
	return only
}
