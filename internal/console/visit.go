package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/files/diag"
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

// A failure is an error that the user may be told.
type failure struct {
	status  int
	message string
}

func (f failure) Error() string { return f.message }

var (
	errNotFound = failure{http.StatusNotFound, "There is nothing here."}
	errNotYours = failure{http.StatusNotFound, "This is not one of your topics."}
	errTooLarge = failure{http.StatusRequestEntityTooLarge, "This is too large."}
	errInternal = failure{http.StatusInternalServerError, "That did not work, and nothing was changed. The operator will find the cause in the log."}
)

// badRequest is for an error in reading a request.
func badRequest(err error) error {
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return errTooLarge
	} else if err != nil {
		return failure{http.StatusBadRequest, "The request cannot be read: " + err.Error()}
	}
	return nil
}

// explainError says what the user may know of an error, and logs what is for the operator.
func (v *visit) explainError(err error) failure {
	sentence := wording.Capital(err.Error()) + "."
	if f, ok := errors.AsType[failure](err); ok {
		return f
	}
	if mistake, ok := errors.AsType[form.InputError](err); ok {
		return failure{http.StatusUnprocessableEntity, string(mistake)}
	}
	if problems, ok := errors.AsType[diag.List](err); ok {
		return failure{http.StatusUnprocessableEntity, wording.Capital(problems[0].Message) + "."}
	}
	switch {
	case errors.Is(err, ownerfile.ErrConflict):
		return failure{http.StatusConflict, sentence + " Nothing was saved. Check them, and try again."}
	case errors.Is(err, ownerfile.ErrMistake):
		return failure{http.StatusUnprocessableEntity, sentence}
	case errors.Is(err, ownerfile.ErrNoFolder), errors.Is(err, ownerfile.ErrNotYours), errors.Is(err, ownerfile.ErrUnloadable):
		return failure{http.StatusForbidden, sentence}
	case !errors.Is(err, context.Canceled):
		v.log.Warn("failed"+v.user, "console request failed", "requester", v.user, "route", v.r.Pattern, "error", err)
	}
	return errInternal
}
