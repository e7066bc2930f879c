package console

import (
	"errors"
	"net/http"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard/tokens"
)

const (
	callbackPath    = "/login/callback"
	attemptLifetime = 10 * time.Minute
)

var (
	errNoProvider = failure{http.StatusServiceUnavailable, "Single sign-on cannot be reached. Try again later."}
	errSignOn     = failure{http.StatusUnauthorized, "Single sign-on did not work. Try again, or ask whoever runs this broker to look in its log."}
)

func (c *console) offersSignOn() bool { return c.Config.OIDC != nil && c.Config.OIDC.ClientID != "" }

// attemptCookie is not Strict, as it has to come back from the provider's site.
func attemptCookie(r *http.Request, secret string, lifetime time.Duration) *http.Cookie {
	cookie := sessionCookie(r, secret)
	cookie.Name, cookie.SameSite, cookie.MaxAge = cookie.Name+"-attempt", http.SameSiteLaxMode, int(lifetime.Seconds())
	return cookie
}

// callbackAddress trusts the Host header, since the provider takes only the addresses registered with it.
func callbackAddress(r *http.Request) string {
	if isHTTPS(r) {
		return "https://" + r.Host + callbackPath
	}
	return "http://" + r.Host + callbackPath
}

func (c *console) startSignOn(w http.ResponseWriter, r *http.Request) {
	attempt := tokens.NewAttempt(callbackAddress(r))
	page, err := c.Provider.LoginPage(attempt)
	if err != nil {
		c.refuseSignOn(w, r, err)
		return
	}
	http.SetCookie(w, attemptCookie(r, attempt.Secret, attemptLifetime))
	http.Redirect(w, r, page, http.StatusSeeOther)
}

func (c *console) finishSignOn(w http.ResponseWriter, r *http.Request) {
	attempt, used := tokens.Attempt{Callback: callbackAddress(r)}, attemptCookie(r, "", -time.Second)
	if cookie, err := r.Cookie(used.Name); err == nil {
		attempt.Secret = cookie.Value
	}
	http.SetCookie(w, used)
	v := c.newVisit(w, r, "")
	signOn, err := c.Provider.Finish(attempt, r.URL.Query())
	if err == nil {
		err = v.admitSignOn(signOn)
	}
	if err != nil {
		c.refuseSignOn(w, r, err)
		return
	}
	c.startSession(w, r, session{user: v.user, signOn: signOn})
	// A redirect would still count as coming from the provider's site, and go without the Strict cookie.
	w.Header().Set("Refresh", "0; url=/")
	c.newVisit(w, r, "").render(http.StatusOK, "signedon", nil)
}

func (v *visit) admitSignOn(signOn *tokens.Login) error {
	id, lasts := signOn.Identity()
	if !lasts {
		return errors.New("the token has expired")
	}
	client, err := v.Guard.AdmitHolder(v.client(), id)
	if err == nil {
		v.user, v.token = client.Name, client.Token
	}
	return err
}

func (c *console) refuseSignOn(w http.ResponseWriter, r *http.Request, cause error) {
	from, refusal := c.addressOf(r), errSignOn
	c.log.Warn("sign-on"+from.String(), "console login refused", "address", from, "reason", cause)
	if errors.Is(cause, tokens.ErrUnavailable) {
		refusal = errNoProvider
	}
	c.showLogin(w, r, refusal.status, loginPage{Problem: refusal.message})
}

func (v *visit) admitBearer(token string) error {
	client, err := v.Guard.LoginByToken(v.client(), token)
	if err != nil {
		from := v.addressOf(v.r)
		v.log.Warn("token"+from.String(), "console login refused", "address", from, "reason", err)
		v.w.Header().Set("WWW-Authenticate", `Bearer realm="mqttguard", error="invalid_token"`)
		return failure{http.StatusUnauthorized, "The token is not valid here."}
	}
	v.user, v.token = client.Name, client.Token
	return nil
}
