package console

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
)

// A visit is one request by one user.
type visit struct {
	*console
	w     http.ResponseWriter
	r     *http.Request
	user  string
	token *evaluator.Token // nil unless she logged in with one
	now   time.Time
	views map[*ruleset.Rules]*audience.View
	first *audience.View
}

func (c *console) newVisit(w http.ResponseWriter, r *http.Request, user string) *visit {
	return &visit{console: c, w: w, r: r, user: user, now: time.Now().In(c.Location), views: map[*ruleset.Rules]*audience.View{}}
}

// page serves a handler to those who have logged in.
func (c *console) page(handle func(*visit) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := c.newVisit(w, r, "")
		if !v.admitCookie() {
			http.Redirect(w, r, "/login", http.StatusSeeOther)
			return
		}
		c.turns.take(r.Context(), v.turnOf(), func() {
			v.now = time.Now().In(c.Location) // she may have waited
			err := badRequest(r.ParseForm())
			if err == nil {
				err = handle(v)
			}
			if err != nil {
				f := v.explainError(err)
				v.render(f.status, "failure", f.message)
			}
		})
	}
}

// view returns the user's own look at the broker under some rules.
func (v *visit) view(rules *ruleset.Rules) *audience.View {
	if v.views[rules] == nil {
		v.views[rules] = &audience.View{
			Directory: v.directory(rules), Owner: v.user, Now: v.now, Readings: v.Readings, First: v.first,
			State: v.Guard.ConstraintState(), Accounts: v.Guard.Accounts(), Anonymous: v.AllowAnonymous, Token: v.Guard.PossibleTokens(),
		}
		v.first = cmp.Or(v.first, v.views[rules])
	}
	return v.views[rules]
}

// open returns the user's file, and the view under it.
func (v *visit) open() (*ownerfile.Draft, *audience.View, error) {
	draft, err := v.Policies.Open(v.user)
	if err != nil {
		return nil, nil, err
	}
	return draft, v.view(draft.Rules), nil
}

// A change makes one draft of the user's file from another.
type change = func(*ownerfile.Draft) (*ownerfile.Draft, error)

// save changes the revision of the user's file that the form was made from.
func (v *visit) save(c change) error {
	_, err := v.Policies.Save(v.user, v.r.PostForm.Get("revision"), c)
	return err
}

func (v *visit) isAdmin() bool {
	return v.Policies.InForce().Set.Requester(v.client()).Admin()
}

func (v *visit) redirect(to string) error {
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// pageNumber counts from 1.
func (v *visit) pageNumber() int {
	n, _ := strconv.ParseUint(v.r.Form.Get("page"), 10, 16)
	return max(int(n), 1)
}
