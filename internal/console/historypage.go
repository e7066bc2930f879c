package console

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	listedPoints  = 12
	maxLookers    = 30
	maxPlotFields = 12
)

var historyPeriods = []struct {
	name, label string
	length      time.Duration
}{{"hour", "An hour", time.Hour}, {"day", "24 hours", defaultRange}, {"week", "7 days", 7 * defaultRange}, {"month", "30 days", 30 * defaultRange}}

type historyPage struct {
	Name, Topic, Back, CSV string
	IsOwn                  bool
	Periods, Fields        []choiceLink
	Lookers                []choiceLink // who may look back at it
	Looker, LookerNote     string
	Timeline               figure.Timeline
	Exact, Shared          *plot // nil unless it is shown

	field string // that is drawn
	zone  *time.Location
	now   time.Time
}

// A choiceLink leads to the same page with one parameter changed.
type choiceLink struct {
	Label, URL string
	Current    bool
}

// A plot is one reader's points, of which the page keeps the last few.
type plot struct {
	Count  int
	series *figure.Series
	Last   []listedPoint // newest first
}

type listedPoint struct {
	When    string
	Content *figure.Content
}

func (v *visit) linkWith(label, key, value string, current bool) choiceLink {
	query := maps.Clone(v.r.URL.Query())
	query.Set(key, value)
	return choiceLink{label, "/history?" + query.Encode(), current}
}

func (v *visit) showHistory() error {
	asked, view := v.r.Form, v.view(v.Policies.InForce())
	query := guard.HistoryQuery{Client: &guard.Client{Client: v.client()}, Purpose: asked.Get("purpose"), Topic: asked.Get("topic"), To: v.now}
	switch {
	case v.Archive == nil:
		return errNoArchive
	case topic.CheckName(query.Topic) != nil:
		return errNoPoints
	case isFromElsewhere(v.r) && !view.Owns(query.Topic): // it would be recorded in the user's name
		return invalid("Another site sent you here. Open this history from “Shared with me”.")
	}
	page := &historyPage{Name: "History", Topic: query.Topic, Back: "/shared", IsOwn: view.Owns(query.Topic), zone: v.Location, now: v.now}
	page.Timeline.To, page.field, query.From = v.now, asked.Get("field"), v.now.Add(-defaultRange)
	for _, p := range historyPeriods {
		current := p.name == cmp.Or(asked.Get("period"), "day")
		if page.Periods = append(page.Periods, v.linkWith(p.label, "period", p.name, current)); current {
			query.From = v.now.Add(-p.length)
		}
	}
	page.CSV = historyPath + url.PathEscape(query.Topic) + "?" +
		url.Values{"format": {"csv"}, "purpose": {query.Purpose}, "from": {query.From.UTC().Format(time.RFC3339)}}.Encode()

	var err error
	if page.IsOwn {
		err = v.plotOwn(page, view, query)
	} else {
		page.Shared, err = v.plot(page, &page.Timeline.Shared, query)
	}
	if err != nil {
		return v.archiveFailed(err, false)
	}
	return v.show("history", page)
}

// plotOwn sets the owner's history beside what one of those who may look back would get now.
func (v *visit) plotOwn(page *historyPage, view *audience.View, query guard.HistoryQuery) (err error) {
	page.Name = "History of " + view.Say().Topic(query.Topic)
	page.Back = "/?" + url.Values{"topic": {query.Topic}}.Encode()
	if page.Exact, err = v.plot(page, &page.Timeline.Exact, query); err != nil {
		return err
	}
	sight, ok := v.chooseLooker(page, view.Sights(query.Topic, policy.History))
	if !ok {
		return nil
	}
	page.Looker = label(sight.Requester)
	if view.IsUncertain(sight) {
		page.LookerNote = "What they get depends on other people’s readings or on their connection, so it cannot be drawn."
		return nil
	}
	if sight.When == audience.AtTimes {
		page.LookerNote = "They can look " + view.Say().Circumstances(sight.Policy) + ". This is what they would get now."
	}
	query.Client = &guard.Client{Client: eval.Client{Name: sight.Requester, Token: v.Guard.LastToken(sight.Requester)}}
	query.Purpose, query.Preview = sight.Purpose, true
	page.Shared, err = v.plot(page, &page.Timeline.Shared, query)
	return err
}

// chooseLooker offers each requester once for each purpose, and returns the one asked for or the first.
func (v *visit) chooseLooker(page *historyPage, sights []audience.Sight) (chosen audience.Sight, ok bool) {
	var offered []string
	for _, s := range sights {
		id := shortID(s.Requester, s.Purpose)
		if s.Policy == nil || slices.Contains(offered, id) || len(offered) == maxLookers {
			continue
		}
		name, current := label(s.Requester), id == v.r.Form.Get("who") || !ok && !v.r.Form.Has("who")
		if s.Purpose != "" {
			name += ", for " + wording.Words(s.Purpose)
		}
		if offered, page.Lookers = append(offered, id), append(page.Lookers, v.linkWith(name, "who", id, current)); current {
			chosen, ok = s, true
		}
	}
	return chosen, ok
}

// plot reads a history onto a series of the page's timeline.
func (v *visit) plot(page *historyPage, series *figure.Series, query guard.HistoryQuery) (*plot, error) {
	result := &plot{series: series}
	var last []guard.HistoryPoint
	for p, err := range v.Guard.History(v.r.Context(), v.Archive, query) {
		if err != nil {
			return nil, err
		}
		result.Count, last = result.Count+1, append(last[max(len(last)-listedPoints+1, 0):], p)
		fields := figure.Read(p.Payload, p.Format).Fields
		if page.Fields == nil {
			v.offerFields(page, fields)
		}
		if at := slices.IndexFunc(fields, func(f figure.Field) bool { return f.Name == page.field && f.IsMeasurement() }); at >= 0 {
			page.Timeline.Add(series, p.Time, fields[at].Number)
		}
	}
	for _, p := range slices.Backward(last) {
		content := figure.Read(p.Payload, p.Format).ShowTimes(v.Location)
		// With real pseudonyms, an owner could look up anybody's by publishing their name.
		for i, f := range content.Fields {
			if query.Preview && p.Pseudonymized && !f.IsNumber {
				content.Fields[i].Text = "…"
			}
		}
		result.Last = append(result.Last, listedPoint{page.Moment(p.Time), content})
	}
	return result, nil
}

// offerFields lists the numbers of the first point that has some. The first is drawn unless another was asked for.
func (v *visit) offerFields(page *historyPage, fields []figure.Field) {
	for _, f := range fields {
		if f.IsMeasurement() && len(page.Fields) < maxPlotFields {
			if page.Fields == nil && !v.r.Form.Has("field") {
				page.field = f.Name
			}
			page.Fields = append(page.Fields, v.linkWith(wording.Capital(cmp.Or(wording.Field(f.Name), "value")), "field", f.Name, f.Name == page.field))
		}
	}
}

// Path returns a plot's line.
func (p *historyPage) Path(of *plot) string { return p.Timeline.Path(of.series) }

// Moment leaves out the date of a time that is today.
func (p *historyPage) Moment(t time.Time) string {
	if t = t.In(p.zone); t.Format(time.DateOnly) == p.now.Format(time.DateOnly) {
		return t.Format(time.TimeOnly)
	}
	return t.Format("2 Jan, 15:04")
}

// Short spells a number for an axis.
func (*historyPage) Short(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 6, 64), 64) // it was a number
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
