package console

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/files/diag"
)

const (
	jsonType = "application/json"
	yamlType = "application/yaml"
)

// apiRoutes are all but the values and their history, which bypass the mux.
var apiRoutes = map[string]func(*visit) error{
	"GET /api/v1/shared":   (*visit).getShared,
	"GET /api/v1/activity": (*visit).getActivity,
	"POST /api/v1/explain": (*visit).postExplain,
	"GET /api/v1/policies": (*visit).getPolicies,
	"PUT /api/v1/policies": (*visit).putPolicies,
	"GET " + exportPath:    (*visit).getExport,
	"POST /api/v1/erase":   (*visit).postErase,

	"POST /api/v1/devices":          (*visit).postDevice,
	"DELETE /api/v1/devices/{name}": (*visit).deleteDevice,
	"POST /api/v1/password":         (*visit).postPassword,
	"POST /api/v1/requests":         (*visit).postRequest,
	"GET /api/v1/requests":          (*visit).getRequests,
}

type apiError struct {
	Error    string       `json:"error"`
	Problems []apiProblem `json:"problems,omitempty"`
}

type apiProblem struct {
	Line    int    `json:"line,omitempty"`
	Column  int    `json:"column,omitempty"`
	Message string `json:"message"`
}

// api serves a handler to those who give their password or a token, or have logged in.
func (c *console) api(handle func(*visit) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := c.newVisit(w, r, "")
		err := v.authenticate()
		if err == nil {
			c.turns.take(r.Context(), v.turnOf(), func() { err = handle(v) })
		}
		if err == nil {
			return
		}
		f := v.explainError(err)
		answer := apiError{Error: f.message}
		problems, _ := errors.AsType[diag.List](err)
		for _, p := range problems {
			answer.Problems = append(answer.Problems, apiProblem{p.Line, p.Column, p.Message})
		}
		if f.status == http.StatusUnauthorized {
			w.Header().Add("WWW-Authenticate", `Basic realm="mqttguard", charset="UTF-8"`)
		}
		sendJSON(w, f.status, answer)
	}
}

func (v *visit) authenticate() error {
	// Even a GET counts here: it is recorded in the user's name, and uses up a throttle.
	if isFromElsewhere(v.r) {
		return failure{http.StatusForbidden, "Other sites cannot use the API."}
	}
	if name, password, ok := v.r.BasicAuth(); ok {
		if _, err := v.checkPassword(v.w, v.r, name, password); err != nil {
			return err
		}
		v.user = name
		return nil
	}
	if scheme, token, _ := strings.Cut(v.r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") && v.Provider != nil {
		return v.admitBearer(strings.TrimSpace(token))
	}
	if !v.admitCookie() {
		return failure{http.StatusUnauthorized, "Give your MQTT name and password."}
	}
	return nil
}

func sendJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the client has gone
}

func (v *visit) postExplain() error {
	q, err := readJSON[question](v.r)
	if err != nil {
		return err
	}
	report, err := q.answer(v.view(v.Policies.InForce()))
	if err != nil {
		return err
	}
	sendJSON(v.w, http.StatusOK, report)
	return nil
}

func (v *visit) getPolicies() error {
	draft, err := v.Policies.Open(v.user)
	if err != nil {
		return err
	}
	v.w.Header().Set("ETag", strconv.Quote(draft.Revision()))
	sendPayload(v.w, yamlType, draft.Data)
	return nil
}

func (v *visit) putPolicies() error {
	// A proxy that compresses marks the tag as weak.
	revision := strings.Trim(strings.TrimPrefix(v.r.Header.Get("If-Match"), "W/"), `"`)
	if revision == "" {
		return failure{http.StatusPreconditionRequired, "Send If-Match with the ETag of the file that you changed, or with * to replace any."}
	}
	data, err := io.ReadAll(v.r.Body)
	if err != nil {
		return badRequest(err)
	}
	saved, err := v.Policies.Save(v.user, revision, func(d *ownerfile.Draft) (*ownerfile.Draft, error) { return d.Replace(data) })
	if errors.Is(err, ownerfile.ErrConflict) {
		return failure{http.StatusPreconditionFailed, v.explainError(err).message}
	} else if err != nil {
		return err
	}
	v.w.Header().Set("ETag", strconv.Quote(saved.Revision()))
	v.warnIfUnsent()
	v.w.WriteHeader(http.StatusNoContent)
	return nil
}
