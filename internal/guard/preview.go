package guard

import "github.com/mqttguard/mqttguard/constraint"

// Accounts returns the names in the password file, in no order.
func (g *Guard) Accounts() []string { return g.accounts.Load().Names() }

// ConstraintState returns the state that deliveries use, for previews of them.
func (g *Guard) ConstraintState() *constraint.State { return g.constraints }
