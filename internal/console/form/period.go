package form

import (
	"net/url"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/policy"
)

// Period is the answer to "How long?".
type Period struct {
	Choice string // one of the Spans, "date", "same", or empty for no end
	Date   string // the last day
	// From and Until are those of the rule that is edited. "same" keeps its end.
	From, Until policy.Moment
}

// Span is a length of time that starts when the rule is saved.
type Span struct {
	Name, Label string
	length      time.Duration
}

// Spans are those that the form offers.
var Spans = []Span{{"hour", "An hour", time.Hour}, {"day", "A day", 24 * time.Hour}, {"week", "A week", 7 * 24 * time.Hour}}

func decodePeriod(v url.Values) Period {
	return Period{Choice: v.Get("for"), Date: v.Get("date"), From: momentOf(v.Get("from")), Until: momentOf(v.Get("until"))}
}

// momentOf undoes Moment.String.
func momentOf(text string) policy.Moment {
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return policy.Moment{Time: day, IsDate: true}
	}
	instant, _ := time.Parse(time.RFC3339, text) // anything else is no moment
	return policy.Moment{Time: instant}
}

// end is zero for a rule that does not end. A date is in the zone of now.
func (p Period) end(now time.Time) (none policy.Moment, err error) {
	if at := slices.IndexFunc(Spans, func(s Span) bool { return s.Name == p.Choice }); at >= 0 {
		return policy.Moment{Time: now.Truncate(time.Second).Add(Spans[at].length)}, nil
	}
	switch last := momentOf(p.Date); {
	case p.Choice == "":
		return none, nil
	case p.Choice == "same" && !p.Until.Time.IsZero():
		return p.Until, nil
	case p.Choice != "date":
		return none, InputError("Choose how long to share it.")
	case last.IsDate && p.Date >= now.Format(time.DateOnly):
		return last, nil
	}
	return none, InputError("Choose the last day: today, or a later one.")
}
