package console

import (
	"fmt"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

const (
	sharesPerPage      = 20
	maxSharesPerAnswer = 10_000
)

type sharedPage struct {
	Search  string
	Total   int
	Sources []*source
	Pager   pager
}

// A source is the shares of one owner.
type source struct {
	Title  string
	Shares []shownShare
}

type shownShare struct {
	share
	ID, Name, End string
	Content       *figure.Content // nil: there is no value for this reader
	Picture       template.URL
	ShowURL       string // set if the value is fetched only on request
}

func (v *visit) sharedWithMe() error {
	all, err := v.allShares()
	if err != nil {
		return err
	}
	page := sharedPage{Search: strings.TrimSpace(v.r.Form.Get("q")), Total: len(all)}
	all = slices.DeleteFunc(all, func(s share) bool { return !mentions(page.Search, s.name, s.Owner, s.Topic) })
	all, page.Pager = pageOf(v, all, sharesPerPage)
	for _, s := range all {
		title := "From " + s.Owner
		if s.Owner == "" {
			title = "From people who are not named"
		}
		if len(page.Sources) == 0 || page.Sources[len(page.Sources)-1].Title != title {
			page.Sources = append(page.Sources, &source{Title: title})
		}
		last := page.Sources[len(page.Sources)-1]
		last.Shares = append(last.Shares, v.showShare(s))
	}
	return v.show("shared", page)
}

// allShares lists reading and looking back as one share where their terms are the same.
func (v *visit) allShares() ([]share, error) {
	told := map[string]bool{}
	all, err := v.shares(policy.Read, told)
	if err != nil || v.Archive == nil {
		return all, err
	}
	pasts, err := v.shares(policy.History, told)
	places := map[string]int{}
	for i, s := range all {
		places[s.terms()] = i
	}
	for _, past := range pasts {
		past.PastURL = "/history?" + url.Values{"topic": {past.Topic}, "purpose": {past.request.Purpose}}.Encode()
		if at, ok := places[past.terms()]; ok {
			all[at].PastURL, all[at].Access = past.PastURL, append(all[at].Access, past.Access...)
		} else {
			past.Subscribe = ""
			all = append(all, past)
		}
	}
	return sortShares(all), err
}

func (s *share) terms() string {
	return fmt.Sprintf("%q %q %q %q %v", s.Topic, s.Subscribe, s.Precision, s.Purposes, s.Until)
}

// showShare fetches the value. That is a read like any other: the owner sees it, and a throttle counts it.
func (v *visit) showShare(s share) shownShare {
	shown := shownShare{share: s, ID: shortID(s.Topic, s.Subscribe, s.PastURL), Name: s.name}
	if !s.Until.IsZero() {
		shown.End = wording.Speaker{Now: v.now}.End(s.Until)
	}
	if s.Subscribe == "" {
		return shown
	}
	if s.throttled && v.r.Form.Get("show") != shown.ID || isFromElsewhere(v.r) {
		query := maps.Clone(v.r.URL.Query())
		query.Set("show", shown.ID)
		shown.ShowURL = "/shared?" + query.Encode() + "#" + shown.ID
	} else if latest, ok := v.Guard.Latest(s.source); ok {
		if outcome := v.Guard.Fetch(&s.request, latest); outcome.Verdict != eval.Denied && outcome.Topic == s.Topic {
			shown.Content = figure.Read(outcome.Payload, v.Policies.InForce().Set.Topic(s.source).Layout()).ShowTimes(v.Location)
			shown.Picture = inline(shown.Content)
		}
	}
	return shown
}

type sharedAnswer struct {
	Shared []share `json:"shared"`
	More   bool    `json:"more"`
}

func (v *visit) getShared() error {
	all, err := v.allShares()
	if err != nil {
		return err
	}
	shares, pager := pageOf(v, all, maxSharesPerAnswer)
	sendJSON(v.w, http.StatusOK, sharedAnswer{shares, pager.Next != ""})
	return nil
}
