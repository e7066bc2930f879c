package guard

import (
	"cmp"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

// Accounts returns the names in the password file and those that tokens have had, in no order.
func (g *Guard) Accounts() []string {
	names := g.accounts.Load().Names()
	for _, holder := range g.holders.All() {
		names = append(names, holder.Name)
	}
	return names
}

// PossibleTokens returns nil without an identity provider. The function gives a
// name's last token, with all that the next could change left open, or nil if no
// token can have the name.
func (g *Guard) PossibleTokens() func(name string) *evaluator.Token {
	if g.provider == nil {
		return nil
	}
	open := g.provider.AttributeNames()
	return func(name string) *evaluator.Token {
		if g.isReserved(name) {
			return nil
		}
		token := cmp.Or(g.LastToken(name), new(evaluator.Token))
		token.Open = open
		return token
	}
}

// ConstraintState returns the state that deliveries use, for previews of them.
func (g *Guard) ConstraintState() *constraint.State { return g.constraints }
