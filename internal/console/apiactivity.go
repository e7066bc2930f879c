package console

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/audit"
)

const maxEntriesPerAnswer = 1000

type activityAnswer struct {
	Entries []audit.Entry `json:"entries"`
	More    bool          `json:"more"`
}

func (v *visit) getActivity() error {
	query, err := activityQuery(v.r.URL.Query())
	if err != nil {
		return err
	}
	query.Owner = v.user
	entries, more, err := v.Activity.Activity(query)
	if err != nil {
		return err
	}
	sendJSON(v.w, http.StatusOK, activityAnswer{append([]audit.Entry{}, entries...), more})
	return nil
}

func activityQuery(asked url.Values) (audit.Query, error) {
	limit, limitErr := strconv.ParseUint(cmp.Or(asked.Get("limit"), strconv.Itoa(entriesPerPage)), 10, 16)
	offset, offsetErr := strconv.ParseUint(cmp.Or(asked.Get("offset"), "0"), 10, 30)
	since, sinceErr := time.Parse(time.RFC3339, cmp.Or(asked.Get("since"), "1970-01-01T00:00:00Z"))
	q := audit.Query{
		Topic: asked.Get("topic"), Requester: asked.Get("requester"), Event: audit.Event(asked.Get("event")),
		Outcome: audit.Outcome(asked.Get("outcome")), Since: since, Limit: int(limit), Offset: int(offset),
	}
	var problem string
	switch {
	case limitErr != nil || limit < 1 || limit > maxEntriesPerAnswer:
		problem = "limit must be a number from 1 to " + strconv.Itoa(maxEntriesPerAnswer)
	case offsetErr != nil:
		problem = "offset must be a number from 0"
	case sinceErr != nil:
		problem = "since must be a time such as 2026-12-24T18:00:00Z"
	case !slices.Contains([]audit.Event{"", audit.Read, audit.Write, audit.History, audit.Look, audit.PolicyChange, audit.Export, audit.Erasure}, q.Event):
		problem = "event must be read, write, history, look, policy_change, export or erasure"
	case !slices.Contains([]audit.Outcome{"", audit.Granted, audit.Constrained, audit.Denied}, q.Outcome):
		problem = "outcome must be granted, constrained or denied"
	default:
		return q, nil
	}
	return q, failure{http.StatusBadRequest, "The parameter " + problem + "."}
}
