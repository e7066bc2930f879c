package console

import (
	"errors"
	"net/http"
	"net/netip"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
)

var (
	errWrongLogin = failure{http.StatusUnauthorized, "The name or the password is wrong."}
	errTooMany    = failure{http.StatusTooManyRequests, "Too many failed attempts. Try again in a minute."}
)

type loginPage struct{ Name, Problem string }

func (c *console) loginForm(w http.ResponseWriter, r *http.Request) {
	c.newVisit(w, r, "").render(http.StatusOK, "login", loginPage{})
}

func (c *console) login(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxLoginBytes)
	name := r.PostFormValue("name")
	stamp, err := c.checkPassword(w, r, name, r.PostFormValue("password"))
	if refusal, ok := errors.AsType[failure](err); ok {
		c.newVisit(w, r, "").render(refusal.status, "login", loginPage{name, refusal.message})
		return
	}
	c.startSession(w, r, name, stamp)
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (c *console) startSession(w http.ResponseWriter, r *http.Request, name, stamp string) {
	c.sessions.end(token(r))
	http.SetCookie(w, sessionCookie(r, c.sessions.start(name, stamp, time.Now())))
}

func (c *console) logout(w http.ResponseWriter, r *http.Request) {
	c.sessions.end(token(r))
	cookie := sessionCookie(r, "")
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)
	http.Redirect(w, r, "/login", http.StatusSeeOther)
}

// checkPassword shares its limit on failures with MQTT. Its error is a failure.
func (c *console) checkPassword(w http.ResponseWriter, r *http.Request, name, password string) (stamp string, err error) {
	from := addressOf(r)
	stamp, err = c.Guard.Login(name, []byte(password), from)
	if err == nil {
		return stamp, nil
	}
	if !c.Guard.HasAccount(name) {
		name = "(unknown)" // it may be a password, typed in the wrong field
	}
	c.log.Warn("login"+from.String(), "console login refused", "requester", name, "address", from, "reason", err)
	if errors.Is(err, guard.ErrTooManyFailures) {
		w.Header().Set("Retry-After", "60")
		return "", errTooMany
	}
	return "", errWrongLogin
}

// userOf returns whose cookie the request has. A login ends with its password.
func (c *console) userOf(r *http.Request) (string, bool) {
	s, ok := c.sessions.find(token(r), time.Now())
	return s.user, ok && c.Guard.LoginValid(s.user, s.stamp)
}

func token(r *http.Request) string {
	cookie, err := r.Cookie(sessionCookie(r, "").Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

func sessionCookie(r *http.Request, token string) *http.Cookie {
	cookie := &http.Cookie{Name: "mqttguard", Value: token, Path: "/", HttpOnly: true, SameSite: http.SameSiteStrictMode}
	// A forged header can only make the forger's own cookie stricter.
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		cookie.Name, cookie.Secure = "__Host-mqttguard", true
	}
	return cookie
}

// client returns the user as policies see her.
func (v *visit) client() eval.Client {
	return eval.Client{Name: v.user, IP: addressOf(v.r), TLS: v.r.TLS != nil}
}

// requester returns what the policies in force say about a name.
func (v *visit) requester(name string) *eval.Requester {
	return v.Policies.InForce().Set.Requester(eval.Client{Name: name})
}

func addressOf(r *http.Request) netip.Addr {
	address, _ := netip.ParseAddrPort(r.RemoteAddr) // without one, conditions on it are unknown
	return address.Addr().Unmap()
}
