package console

import (
	"encoding/json"
	"net"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/console/metrics"
	"github.com/mqttguard/mqttguard/internal/console/requests"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
	"github.com/mqttguard/mqttguard/internal/guard/tokens"
)

// Accounts are the parts of the broker behind logins, requests and the admin's pages.
type Accounts struct {
	Config    *config.Config
	Addresses []net.Addr // of Config.Listeners, as bound
	Hub       *delivery.Hub
	Devices   *devices.Store
	Requests  *requests.Store
	Provider  *tokens.Provider // nil without Config.OIDC

	// SetPassword has edit change a user's password in the file at path, and puts it in force.
	SetPassword func(user string, edit func(path string) error) (stamp string, err error)
	// Recheck disconnects the clients whose login no longer holds.
	Recheck     func()
	ReloadError func() error
}

func (c *console) routeAccounts(mux *http.ServeMux) {
	for pattern, handle := range map[string]func(*visit) error{
		"GET /devices":           (*visit).showDevices,
		"POST /devices":          (*visit).submitDevice,
		"POST /devices/renew":    (*visit).renewDevice,
		"POST /devices/revoke":   (*visit).revokeDevice,
		"GET /account":           (*visit).showAccount,
		"POST /account":          (*visit).submitPassword,
		"GET /requests":          (*visit).showRequests,
		"POST /requests":         (*visit).submitRequest,
		"POST /requests/decline": (*visit).declineRequest,
		"GET /admin":             forAdmins((*visit).admin),
		"GET /admin/client":      forAdmins((*visit).showClient),
		"POST /admin/client":     forAdmins((*visit).disconnectClient),
	} {
		mux.Handle(pattern, c.page(handle))
	}
	mux.Handle("/share/device", http.RedirectHandler("/devices", http.StatusTemporaryRedirect))
	mux.HandleFunc("GET /login", c.loginForm)
	mux.HandleFunc("POST /login", c.login)
	mux.HandleFunc("POST /logout", c.logout)
	if c.offersSignOn() {
		mux.HandleFunc("GET /login/sso", c.startSignOn)
		mux.HandleFunc("GET "+callbackPath, c.finishSignOn)
	}
	mux.HandleFunc("GET /invite", c.invitation)
	mux.HandleFunc("POST /invite", c.invitation)
	mux.Handle("GET /metrics", c.metrics())
}

func (c *console) metrics() http.Handler {
	report := metrics.Handler(c.Status)
	switch c.Config.HTTP.Metrics {
	case "open", "":
		return report
	case "admin":
		return c.api(forAdmins(func(v *visit) error {
			report.ServeHTTP(v.w, v.r)
			return nil
		}))
	}
	return http.NotFoundHandler()
}

// readJSON decodes a request's body, and refuses members that T does not have.
func readJSON[T any](r *http.Request) (value T, err error) {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&value)
	return value, badRequest(err)
}

// refusal makes an error of a store a sentence for the user.
func refusal(status int, err error) failure {
	return failure{status, wording.Capital(err.Error()) + "."}
}

func invalid(message string) failure { return failure{http.StatusUnprocessableEntity, message} }

// isLine reports whether text is one line of at most limit characters.
func isLine(text string, limit int) bool {
	return utf8.ValidString(text) && utf8.RuneCountInString(text) <= limit && !strings.ContainsFunc(text, unicode.IsControl)
}

// problemOf returns the status and the message with which a form is shown again. err may be nil.
func (v *visit) problemOf(err error) (status int, message string) {
	if err == nil {
		return http.StatusOK, ""
	}
	f := v.explainError(err)
	return f.status, f.message
}
