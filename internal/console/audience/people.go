package audience

import (
	"context"
	"slices"

	"github.com/mqttguard/mqttguard/policy"
)

// Way is what one policy can let one requester do.
type Way struct {
	Policy   *policy.Policy // nil for one of an entity's things
	Access   policy.Access
	Kinds    []string // as in a Sight
	Holdings []Holding
}

// People returns, by requester, every way to some [Classes] of holdings.
func (v *View) People(ctx context.Context, classes [][]Holding) (map[string][]*Way, error) {
	people := map[string][]*Way{}
	for _, access := range []policy.Access{policy.Read, policy.Write} {
		for _, class := range classes {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			for _, s := range v.Sights(class[0].Topic, access) {
				ways := people[s.Requester]
				at := slices.IndexFunc(ways, func(w *Way) bool { return w.Policy == s.Policy && w.Access == access && slices.Equal(w.Kinds, s.Kinds) })
				if at < 0 {
					at, ways = len(ways), append(ways, &Way{Policy: s.Policy, Access: access, Kinds: s.Kinds})
				}
				ways[at].Holdings, people[s.Requester] = append(ways[at].Holdings, class...), ways
			}
		}
	}
	return people, nil
}

// Rival is another grant that decides for some of those whom a policy is for.
type Rival struct {
	Policy     *policy.Policy
	Requesters []string
	// Fragile is set if the policy would cost them a kind of data that it is not about; see [View.needsAll].
	Fragile bool
}

// Rivals lists the grants that apply under this view wherever, under another, p can come to decide.
func (v *View) Rivals(ctx context.Context, with *View, p *policy.Policy, classes [][]Holding) ([]*Rival, error) {
	var rivals []*Rival
	for _, class := range classes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for _, access := range p.Access {
			here, there := v.question(class[0].Topic, access), with.question(class[0].Topic, access)
			for _, name := range there.everybody() {
				if own := slices.DeleteFunc(there.sightsOf(name), func(s Sight) bool { return s.Policy != p }); len(own) > 0 {
					rivals = v.addRivals(rivals, here.sightsOf(name), own)
				}
			}
		}
	}
	return rivals, nil
}

func (v *View) addRivals(rivals []*Rival, sights, own []Sight) []*Rival {
	for _, s := range sights {
		if s.Policy == nil || !slices.ContainsFunc(own, s.overlaps) {
			continue
		}
		at := slices.IndexFunc(rivals, func(r *Rival) bool { return r.Policy == s.Policy })
		if at < 0 {
			at, rivals = len(rivals), append(rivals, &Rival{Policy: s.Policy})
		}
		r := rivals[at]
		if r.Fragile = r.Fragile || v.needsAll(s, own[0].Kinds); !slices.Contains(r.Requesters, s.Requester) {
			r.Requesters = append(r.Requesters, s.Requester)
		}
	}
	return rivals
}

// everybody is names, with the requesters that stand for many.
func (q question) everybody() []string {
	names := append(q.names(), Anyone)
	if q.Token != nil {
		names = append(names, TokenHolders)
	}
	if q.unseenSights() != nil {
		names = append(names, Unseen)
	}
	if q.Anonymous {
		names = append(names, Anonymous)
	}
	return names
}
