package console

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/policy"
)

const entriesPerPage = 100

type activityPage struct {
	Show, Requester, Topic string
	Own                    bool
	Period                 string
	Periods                []period
	Summary                summary
	Days                   []activityDay
	Pager                  pager
}

// A period is one that Activity can cover.
type period struct {
	Name, Label string
	days        int // 0: all that is kept
}

var periods = []period{{"day", "24 hours", 1}, {"week", "7 days", 7}, {"month", "30 days", 30}, {"all", "All", 0}}

type activityDay struct {
	Title string
	Rows  []activityRow
}

type activityRow struct {
	audit.Entry
	Hours, Who, Did, Data, Because string
}

func (v *visit) activity() error {
	asked := v.r.Form
	page := activityPage{Show: asked.Get("show"), Requester: asked.Get("requester"), Topic: asked.Get("topic"), Own: asked.Has("own")}
	query := audit.Query{
		Owner: v.user, Requester: page.Requester, Topic: page.Topic, Others: !page.Own,
		Offset: (v.pageNumber() - 1) * entriesPerPage, Limit: entriesPerPage,
	}
	view := v.view(v.Policies.InForce())
	page.Period, page.Periods, query.Sees = cmp.Or(asked.Get("period"), "week"), periods, operatorsPolicies(view)
	for _, p := range periods {
		if p.Name == page.Period && p.days > 0 {
			query.Since = v.now.AddDate(0, 0, -p.days)
		}
	}
	switch page.Show {
	case string(audit.Denied):
		query.Outcome = audit.Denied
	case string(audit.Read), string(audit.Write), string(audit.PolicyChange):
		query.Event, query.AndHistory, query.Allowed = audit.Event(page.Show), page.Show == string(audit.Read), true
	}
	entries, more, err := v.Activity.Activity(query)
	if err != nil {
		return err
	}
	if v.pageNumber() == 1 {
		if page.Summary, err = v.summarise(view, query.Since, page.Requester); err != nil {
			return err
		}
	}
	for _, e := range entries {
		if title := v.day(e.First); len(page.Days) == 0 || page.Days[len(page.Days)-1].Title != title {
			page.Days = append(page.Days, activityDay{Title: title})
		}
		day := &page.Days[len(page.Days)-1]
		day.Rows = append(day.Rows, v.activityRow(view, e))
	}
	page.Pager = v.pager(more)
	return v.show("activity", page)
}

// operatorsPolicies returns a test for those of the operator's policies that touch the user's data.
func operatorsPolicies(view *audience.View) audit.Policies {
	touching := sync.OnceValue(func() []*policy.Policy { return view.Policies(view.Places()) })
	return func(name string) bool {
		return slices.ContainsFunc(touching(), func(p *policy.Policy) bool { return p.FileOwner == "" && p.Name == name })
	}
}

func (v *visit) day(t time.Time) string {
	switch t = t.In(v.Location); t.Format(time.DateOnly) {
	case v.now.Format(time.DateOnly):
		return "Today"
	case v.now.AddDate(0, 0, -1).Format(time.DateOnly):
		return "Yesterday"
	}
	return t.Format("Monday, 2 January 2006")
}

var deeds = map[audit.Event]map[audit.Outcome]string{
	audit.Read:    {audit.Granted: "Received", audit.Constrained: "Received, reduced", audit.Denied: "Was refused"},
	audit.Write:   {audit.Granted: "Wrote", audit.Constrained: "Wrote, reduced", audit.Denied: "Could not write"},
	audit.History: {audit.Granted: "Looked back", audit.Constrained: "Looked back, reduced", audit.Denied: "Got no history"},
	audit.Look:    {audit.Granted: "Checked"},
	audit.Export:  {audit.Granted: "Exported"},
	audit.Erasure: {audit.Granted: "Erased"},
}

func (v *visit) activityRow(view *audience.View, e audit.Entry) activityRow {
	row := activityRow{Entry: e, Who: cmp.Or(e.Requester, label(audience.Anonymous)), Did: deeds[e.Event][e.Outcome], Data: "Various things"}
	row.Because = wording.Reason(e.Reason)
	row.Hours = e.First.In(v.Location).Format("15:04")
	if last := e.Last.In(v.Location).Format("15:04"); last != row.Hours {
		row.Hours += "–" + last
	}
	switch {
	case e.Event == audit.Look:
		row.Data, row.Because = "What you share with them at the moment", "Shows which rules apply, but no values"
	case e.Event == audit.Export, e.Event == audit.Erasure && e.Topic == erasure.Everything:
		row.Data, row.Topic = "All your data", ""
	case e.Event == audit.Erasure:
		row.Data, row.Topic = "Your data under "+wording.Address(e.Topic), ""
	case e.Topic != "":
		row.Data = wording.Capital(strings.TrimPrefix(view.Say().Topic(e.Topic), "your "))
	}
	return row
}
