package console

import (
	"cmp"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
)

const entriesPerPage = 100

type activityPage struct {
	Show, Requester, Topic string
	Own                    bool
	Days                   []activityDay
	Pager                  pager
}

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
	switch page.Show {
	case string(audit.Denied):
		query.Outcome = audit.Denied
	case string(audit.Read), string(audit.Write), string(audit.PolicyChange):
		query.Event, query.Allowed = audit.Event(page.Show), true
	}
	entries, more, err := v.Activity.Activity(query)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if title := v.day(e.First); len(page.Days) == 0 || page.Days[len(page.Days)-1].Title != title {
			page.Days = append(page.Days, activityDay{Title: title})
		}
		day := &page.Days[len(page.Days)-1]
		day.Rows = append(day.Rows, v.activityRow(e))
	}
	page.Pager = v.pager(more)
	return v.show("activity", page)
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
	audit.Read:  {audit.Granted: "Received", audit.Constrained: "Received, reduced", audit.Denied: "Was refused"},
	audit.Write: {audit.Granted: "Wrote", audit.Constrained: "Wrote, reduced", audit.Denied: "Could not write"},
}

func (v *visit) activityRow(e audit.Entry) activityRow {
	row := activityRow{Entry: e, Who: cmp.Or(e.Requester, label(audience.Anonymous)), Did: deeds[e.Event][e.Outcome], Data: "Various topics"}
	row.Because = wording.Reason(e.Reason)
	row.Hours = e.First.In(v.Location).Format("15:04")
	if last := e.Last.In(v.Location).Format("15:04"); last != row.Hours {
		row.Hours += "–" + last
	}
	if e.Topic != "" {
		row.Data = ""
		if topic := v.Policies.InForce().Set.Topic(e.Topic); topic.Owner() == v.user {
			row.Data = wording.Capital(wording.Entity(topic.Definition()))
		}
	}
	return row
}
