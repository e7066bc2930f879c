package console

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/requests"
)

const (
	maxRequestWord = 256 // an owner, a kind of data or a purpose
	maxRequestNote = 500
)

// A request is what its asker and its owner may both know.
type request struct {
	ID    string `json:"id"`
	Asker string `json:"asker"`
	requests.Wish
	Asked time.Time `json:"asked"`
}

type requestLists struct {
	ToMe []request `json:"to_me"`
	Mine []request `json:"mine"`
}

type requestsPage struct {
	requestLists
	Form            requests.Wish
	Problem         string
	Kinds, Purposes []string
	visit           *visit
}

// Day names the day on which something was asked.
func (p requestsPage) Day(t time.Time) string { return t.In(p.visit.Location).Format("2 January") }

// Accept returns the address of the sharing form for a request. A purpose that the
// asker may not state is left out, since a rule for it would never apply.
func (p requestsPage) Accept(r request) string {
	query := url.Values{"request": {r.ID}, "person": {r.Asker}, "data": {r.Data}}
	if purpose, ok := p.visit.requester(r.Asker).Purpose(r.Purpose); ok && r.Purpose != "" {
		query.Set("purpose", purpose)
	}
	return "/share/rule?" + query.Encode()
}

func (v *visit) ask(wish requests.Wish) error {
	wish.Owner, wish.Data, wish.Purpose = strings.TrimSpace(wish.Owner), strings.TrimSpace(wish.Data), strings.TrimSpace(wish.Purpose)
	wish.Note = strings.Join(strings.Fields(wish.Note), " ")
	switch {
	case wish.Owner == "" || wish.Data == "":
		return invalid("Say whom you ask, and for what.")
	case wish.Owner == v.user:
		return invalid("Your own data is yours already.")
	case !isLine(wish.Owner, maxRequestWord) || !isLine(wish.Data, maxRequestWord) || !isLine(wish.Purpose, maxRequestWord):
		return invalid(fmt.Sprintf("The name, the data and the purpose must each be one line of at most %d characters.", maxRequestWord))
	case !isLine(wish.Note, maxRequestNote):
		return invalid(fmt.Sprintf("The note must be plain text of at most %d characters.", maxRequestNote))
	}
	err := v.Requests.Ask(v.user, wish, v.now)
	if errors.Is(err, requests.ErrTooMany) {
		return refusal(http.StatusTooManyRequests, err)
	}
	return err
}

// requestsToMe leaves out those of askers whose login was removed.
func (v *visit) requestsToMe() []*requests.Request {
	if v.user == "" {
		return nil
	}
	return slices.DeleteFunc(v.Requests.To(v.user, v.now), func(r *requests.Request) bool { return !v.Guard.Knows(r.Asker) })
}

func (v *visit) requestLists() requestLists {
	shown := func(all []*requests.Request) []request {
		list := make([]request, len(all))
		for i, r := range all {
			list[i] = request{r.ID, r.Asker, r.Wish, r.Asked}
		}
		return list
	}
	return requestLists{shown(v.requestsToMe()), shown(v.Requests.From(v.user, v.now))}
}

// acceptRequest closes a request after the sharing form has saved its rule. id may be "".
func (v *visit) acceptRequest(id string) {
	if err := v.Requests.Accept(v.user, id); err != nil {
		v.log.Warn("accept", "cannot close a request that was accepted", "requester", v.user, "error", err)
	}
}

func (v *visit) declineRequest() error {
	err := v.Requests.Decline(v.user, v.r.PostForm.Get("request"), v.now)
	if errors.Is(err, requests.ErrUnknown) {
		return refusal(http.StatusNotFound, err)
	} else if err != nil {
		return err
	}
	return v.redirect("/requests?done=declined")
}

func (v *visit) showRequests() error { return v.renderRequests(nil) }

func (v *visit) submitRequest() error {
	if err := v.ask(v.wishInForm()); err != nil {
		return v.renderRequests(err)
	}
	return v.redirect("/requests?done=asked")
}

func (v *visit) wishInForm() requests.Wish {
	form := v.r.PostForm
	return requests.Wish{Owner: form.Get("owner"), Data: form.Get("data"), Purpose: form.Get("purpose"), Note: form.Get("note")}
}

func (v *visit) renderRequests(problem error) error {
	page := requestsPage{requestLists: v.requestLists(), Form: v.wishInForm(), visit: v}
	model := v.Policies.InForce().Model
	for _, e := range model.Entities {
		// A kind that only a named owner has would tell that she has it.
		if e.FileOwner == "" && len(e.Owner.Variables()) > 0 {
			page.Kinds = append(page.Kinds, e.Data)
		}
	}
	page.Kinds = slices.Compact(slices.Sorted(slices.Values(page.Kinds)))
	for _, listed := range model.Requesters {
		if listed.Name == v.user {
			page.Purposes = listed.Purposes
		}
	}
	var status int
	status, page.Problem = v.problemOf(problem)
	v.render(status, "requests", page)
	return nil
}

func (v *visit) postRequest() error {
	wish, err := readJSON[requests.Wish](v.r)
	if err == nil {
		err = v.ask(wish)
	}
	if err == nil {
		v.w.WriteHeader(http.StatusAccepted)
	}
	return err
}

func (v *visit) getRequests() error {
	sendJSON(v.w, http.StatusOK, v.requestLists())
	return nil
}
