package audience

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/policy"
)

// Effect is what new rules do to a requester's access.
type Effect uint8

// The effects.
const (
	Gains Effect = iota
	Differs
	Loses
)

// Change is one requester's gain or loss.
type Change struct {
	Requester string
	Access    policy.Access
	Effect    Effect
	Holdings  []Holding
	// After is how the requester gets at the holdings under the new rules.
	After []Sight
}

// Changes compares two views of the same moment on some [Classes] of holdings.
func Changes(ctx context.Context, before, after *View, classes [][]Holding) ([]*Change, error) {
	type key struct {
		requester string
		access    policy.Access
		effect    Effect
		terms     string
	}
	found := map[key]*Change{}
	for _, class := range classes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for _, access := range []policy.Access{policy.Read, policy.Write} {
			for name, effect := range effects(before, after, class[0].Topic, access) {
				k := key{name, access, effect.Effect, terms(effect.after)}
				if found[k] == nil {
					found[k] = &Change{Requester: name, Access: access, Effect: effect.Effect, After: effect.after}
				}
				found[k].Holdings = append(found[k].Holdings, class...)
			}
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b *Change) int {
		return cmp.Or(cmp.Compare(a.Effect, b.Effect), cmp.Compare(a.Requester, b.Requester), cmp.Compare(a.Access, b.Access),
			cmp.Compare(a.Holdings[0].Topic, b.Holdings[0].Topic))
	}), nil
}

type effect struct {
	Effect
	after []Sight
}

// effects leaves out those who fare like anyone else.
func effects(before, after *View, topic string, access policy.Access) map[string]effect {
	was, is := before.question(topic, access), after.question(topic, access)
	commonOld, commonNew := terms(was.sightsOf(Anyone)), terms(is.sightsOf(Anyone))
	tokenOld, tokenNew := terms(was.sightsOf(TokenHolders)), terms(is.sightsOf(TokenHolders))
	names := is.everybody()
	for _, p := range was.policies {
		names = append(names, namedIn(p.Definition())...) // they may be named no longer
	}
	if was.unseenSights() != nil {
		names = append(names, Unseen)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == after.Owner })
	found := map[string]effect{}
	for _, name := range names {
		sights := is.sightsOf(name)
		switch old, now := terms(was.sightsOf(name)), terms(sights); {
		case old == now:
		case name != Anyone && name != Anonymous && old == commonOld && now == commonNew:
		case name != Anyone && name != Anonymous && name != TokenHolders && old == tokenOld && now == tokenNew:
		case old == "":
			found[name] = effect{Gains, sights}
		case now == "":
			found[name] = effect{Loses, nil}
		default:
			found[name] = effect{Differs, sights}
		}
	}
	return found
}

// terms spells what sights grant, whatever their policies are called.
func terms(sights []Sight) string {
	var b strings.Builder
	for _, s := range sights {
		fmt.Fprintln(&b, s.When, s.Kinds)
		if s.Policy != nil {
			_, when := form.SplitWho(s.Policy.When)
			fmt.Fprintln(&b, s.Policy.Purposes, when, s.Policy.From, s.Policy.Until)
			for _, c := range s.Policy.Constraints {
				fmt.Fprintln(&b, c.Kind, string(c.Params))
			}
		}
	}
	return b.String()
}
