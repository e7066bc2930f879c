package console

import (
	"net/http"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/console/metrics"
)

// Accounts are the parts of the broker behind logins and the admin's pages.
type Accounts struct {
	Config *config.Config
}

func (c *console) routeAccounts(mux *http.ServeMux) {
	for pattern, handle := range map[string]func(*visit) error{
		"GET /admin": (*visit).admin,
	} {
		mux.Handle(pattern, c.page(handle))
	}
	mux.HandleFunc("GET /login", c.loginForm)
	mux.HandleFunc("POST /login", c.login)
	mux.HandleFunc("POST /logout", c.logout)
	mux.Handle("GET /metrics", c.metrics())
}

func (c *console) metrics() http.Handler {
	report := metrics.Handler(c.Status)
	switch c.Config.HTTP.Metrics {
	case "open", "":
		return report
	case "admin":
		return c.api(func(v *visit) error {
			if !v.isAdmin() {
				return errNotAdmin
			}
			report.ServeHTTP(v.w, v.r)
			return nil
		})
	}
	return http.NotFoundHandler()
}
