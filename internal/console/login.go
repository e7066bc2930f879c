package console

import (
	"errors"
	"net/http"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
)

var (
	errWrongLogin = failure{http.StatusUnauthorized, "The name or the password is wrong."}
	errTooMany    = failure{http.StatusTooManyRequests, "Too many failed attempts. Try again in a minute."}
)

type loginPage struct {
	Name, Problem     string
	SignOn, Passwords bool // which ways are offered
}

func (c *console) loginForm(w http.ResponseWriter, r *http.Request) {
	c.showLogin(w, r, http.StatusOK, loginPage{})
}

func (c *console) showLogin(w http.ResponseWriter, r *http.Request, status int, page loginPage) {
	page.SignOn = c.offersSignOn()
	page.Passwords = !page.SignOn || c.Config.PasswordFile != ""
	c.newVisit(w, r, "").render(status, "login", page)
}

func (c *console) login(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxLoginBytes)
	name := r.PostFormValue("name")
	stamp, err := c.checkPassword(w, r, name, r.PostFormValue("password"))
	if refusal, ok := errors.AsType[failure](err); ok {
		c.showLogin(w, r, refusal.status, loginPage{Name: name, Problem: refusal.message})
		return
	}
	c.startSession(w, r, session{user: name, stamp: stamp})
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (c *console) startSession(w http.ResponseWriter, r *http.Request, login session) {
	c.sessions.end(token(r))
	http.SetCookie(w, sessionCookie(r, c.sessions.start(login, time.Now())))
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
	from := c.addressOf(r)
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

// admitCookie makes the visit that of whoever has the cookie. A login ends with its password, or its token.
func (v *visit) admitCookie() bool {
	s, ok := v.sessions.find(token(v.r), time.Now())
	switch {
	case !ok:
		return false
	case s.signOn != nil:
		return v.admitSignOn(s.signOn) == nil
	case !v.Guard.LoginValid(s.user, s.stamp):
		return false
	}
	v.user = s.user
	return true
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
	if isHTTPS(r) {
		cookie.Name, cookie.Secure = "__Host-mqttguard", true
	}
	return cookie
}

// client returns the user as policies see her.
func (v *visit) client() eval.Client {
	return eval.Client{Name: v.user, IP: v.addressOf(v.r), TLS: v.r.TLS != nil, Token: v.token}
}

// requester returns what the policies in force, and its last token, say about a name.
func (v *visit) requester(name string) *eval.Requester {
	return v.Policies.InForce().Set.Requester(eval.Client{Name: name, Token: v.Guard.LastToken(name)})
}
