package console

import (
	"errors"
	"net/http"

	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
)

// editor is what all the forms that change the user's file have in common.
type editor struct {
	Revision string
	Problem  string // why saving failed
	status   int
}

// submit saves the change if the form asks for that, and reports whether it has.
// If not, the form is to be shown again with all that was typed into it.
func (v *visit) submit(draft *ownerfile.Draft, c change) (e editor, saved bool) {
	// The form keeps its first revision, so that a preview cannot paper over a conflict.
	e = editor{Revision: draft.Revision(), status: http.StatusOK}
	if v.r.PostForm.Has("revision") {
		e.Revision = v.r.PostForm.Get("revision")
	}
	if !v.r.PostForm.Has("save") {
		return e, false
	}
	err := v.save(c)
	if err == nil {
		return e, true
	}
	f := v.explainError(err)
	e.Problem, e.status = f.message, f.status
	if errors.Is(err, ownerfile.ErrConflict) {
		e.Revision = draft.Revision() // she has been told
	}
	return e, false
}

const afterSaving = "/share?done=saved"
