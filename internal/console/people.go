package console

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/policy"
)

const peoplePerPage = 30

type peoplePage struct {
	Search    string
	Total     int
	Requests  int
	Stops     []rule // that are for everyone, or for a group
	People    []*recipient
	Devices   []string // logins that need no rule, and what they get
	Unchecked int      // topics
	Pager     pager
}

// A recipient is someone with all that they get.
type recipient struct {
	requester
	Ways      []way
	Stops     []rule
	Last      string
	Stoppable bool
	AsAnyone  bool // they may also get what is open to all
}

type way struct {
	*policy.Policy
	What, How string
}

func (v *visit) people() error {
	view := v.view(v.Policies.InForce())
	page := peoplePage{Search: strings.TrimSpace(v.r.Form.Get("q")), Requests: len(v.requestsToMe())}
	classes, unchecked := audience.Classes(view.Places(), view)
	ways, err := view.People(v.r.Context(), classes)
	if err != nil {
		return err
	}
	page.Devices = takeDevices(view, ways)
	stops := map[string][]rule{}
	for _, p := range view.Model.OwnerFile(v.user).Policies {
		if !ownerfile.IsStop(p) || view.HasEnded(p) {
			continue
		}
		stop := rule{Policy: p, Sentence: view.Say().Policy(p)}
		who, _ := form.SplitWho(p.When)
		for _, name := range who.People {
			stops[name] = append(stops[name], stop)
		}
		if who.Everyone || len(who.Groups) > 0 {
			page.Stops = append(page.Stops, stop)
		}
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(ways)), maps.Keys(stops))
	slices.SortFunc(names, audience.NaturalOrder())
	names = slices.Compact(names)
	page.Total, page.Unchecked = len(names), unchecked
	names, page.Pager = pageOf(v, slices.DeleteFunc(names, func(name string) bool { return !mentions(page.Search, label(name)) }), peoplePerPage)
	last, err := v.lastReceived(names)
	if err != nil {
		return err
	}
	for _, name := range names {
		r := recipientOf(view, name, ways[name])
		if r.Stops = stops[name]; !last[name].IsZero() {
			r.Last = wording.Ago(v.now.Sub(last[name]))
		}
		r.AsAnyone = r.Name != "" && ways[audience.Anyone] != nil && r.Stops == nil
		page.People = append(page.People, r)
	}
	return v.show("people", page)
}

// takeDevices removes the ways that need no rule, and words them.
func takeDevices(view *audience.View, ways map[string][]*audience.Way) (devices []string) {
	for _, name := range slices.Sorted(maps.Keys(ways)) {
		var holdings []audience.Holding
		ways[name] = slices.DeleteFunc(ways[name], func(w *audience.Way) bool {
			if w.Policy == nil {
				holdings = append(holdings, w.Holdings...)
			}
			return w.Policy == nil
		})
		if holdings != nil {
			devices = append(devices, name+" ("+wording.Some(namesOf(view, holdings), 3)+")")
		}
		if len(ways[name]) == 0 {
			delete(ways, name)
		}
	}
	return devices
}

func recipientOf(view *audience.View, name string, ways []*audience.Way) *recipient {
	r := &recipient{requester: requesterIn(view, name)}
	for _, w := range ways {
		how := view.Say().Grant(w.Policy)
		if w.Access == policy.Write {
			how = view.Say().Write(w.Policy)
		}
		what := wording.List(namesOf(view, w.Holdings), "and")
		r.Ways = append(r.Ways, way{w.Policy, wording.Capital(what), whichNames(name, w.Policy) + wording.Only(w.Kinds) + how})
		r.Stoppable = r.Stoppable || w.Policy.Priority <= ownerfile.StopPriority
	}
	return r
}

// lastReceived says when each of some requesters last got any of the user's data.
func (v *visit) lastReceived(names []string) (map[string]time.Time, error) {
	last := map[string]time.Time{}
	names = slices.DeleteFunc(slices.Clone(names), audience.IsStandIn)
	err := v.Activity.Each(audit.Query{Owner: v.user, Event: audit.Read, AndHistory: true, Allowed: true}, func(e audit.Entry) bool {
		if last[e.Requester].IsZero() && slices.Contains(names, e.Requester) {
			last[e.Requester] = e.Last
		}
		return len(last) < len(names)
	})
	return last, err
}
