package console

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
)

const (
	maxPeopleSummed = 30
	maxHighlights   = 5
)

// A summary is what others did with the user's data in some period.
type summary struct {
	Highlights []*highlight
	People     []*total
	More       int // people who are not shown
}

// A total is one requester's part in it.
type total struct {
	requester
	Exact, Reduced, Wrote, Refused uint64
	Data                           []string
	Last                           string // when they last got or wrote something, or else were refused
}

// A highlight is exact reads under a situation.
type highlight struct {
	Who, During, When string
	Data              []string
}

func (v *visit) summarise(view *audience.View, since time.Time, only string) (s summary, err error) {
	totals, highlights := map[string]*total{}, map[[2]string]*highlight{}
	names := map[string]string{} // of the data, by topic
	err = v.Activity.Each(audit.Query{Owner: v.user, Since: since}, func(e audit.Entry) bool {
		if e.Event == audit.PolicyChange || e.Event == audit.Look || e.Requester == v.user || e.Reason == eval.Thing.String() || only != "" && e.Requester != only {
			return true
		}
		if _, known := names[e.Topic]; !known {
			names[e.Topic] = dataOn(view, e.Topic)
		}
		t := totals[e.Requester]
		if t == nil {
			t = &total{requester: requesterIn(view, e.Requester)}
			totals[e.Requester] = t
		}
		if t.Last == "" || t.Data == nil && e.Outcome != audit.Denied {
			t.Last = wording.Ago(v.now.Sub(e.Last))
		}
		t.add(e, names[e.Topic])
		if key := [2]string{e.Requester, e.ExactDuring}; e.ExactDuring != "" {
			if highlights[key] == nil {
				highlights[key] = &highlight{Who: label(e.Requester), During: wording.During(e.ExactDuring), When: view.Say().Time(e.Last)}
				s.Highlights = append(s.Highlights, highlights[key])
			}
			highlights[key].Data = withName(highlights[key].Data, names[e.Topic])
		}
		return true
	})
	all := slices.SortedFunc(maps.Values(totals), func(a, b *total) int { return cmp.Compare(a.Label, b.Label) })
	s.Highlights, s.People, s.More = firstOf(s.Highlights, maxHighlights), firstOf(all, maxPeopleSummed), max(len(all)-maxPeopleSummed, 0)
	return s, err
}

func (t *total) add(e audit.Entry, data string) {
	switch {
	case e.Outcome == audit.Denied:
		t.Refused += e.Count
		return
	case e.Event == audit.Write:
		t.Wrote += e.Count
	case e.Outcome == audit.Granted:
		t.Exact += e.Count
	default:
		t.Reduced += e.Count
	}
	t.Data = withName(t.Data, data)
}

func withName(names []string, name string) []string {
	if at, found := slices.BinarySearch(names, name); !found {
		return slices.Insert(names, at, name)
	}
	return names
}

// dataOn names the entity of a topic, if that is still the owner's.
func dataOn(view *audience.View, topic string) string {
	if t := view.Set.Topic(topic); t.Owner() == view.Owner {
		return wording.Entity(t.Definition())
	}
	return "data"
}
