package console

import (
	"context"
	"errors"
	"net/http"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/files/diag"
)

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
