package tokens

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"time"

	"golang.org/x/oauth2"
)

var errNotOurs = errors.New("the answer belongs to a login that this browser did not start")

// An Attempt is a login by the code flow, with PKCE. The browser keeps Secret in
// a cookie, so nothing is stored for those who never come back.
type Attempt struct {
	Secret   string
	Callback string // where the provider sends the browser back to
}

// NewAttempt starts a login.
func NewAttempt(callback string) Attempt { return Attempt{oauth2.GenerateVerifier(), callback} }

func (a Attempt) derive(what string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(what+" "+a.Secret)))
}

func (p *Provider) codeFlow(callback string) (*oauth2.Config, error) {
	d := p.current.Load()
	if d == nil {
		d = p.askAgain(nil)
	}
	if d == nil || d.Authorization == "" || d.Token == "" {
		return nil, ErrUnavailable
	}
	scopes := []string{"openid"}
	for _, scope := range []string{"profile", "email", "groups", "roles"} { // where names and roles usually are
		if slices.Contains(d.Scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return &oauth2.Config{
		ClientID: p.settings.ClientID, ClientSecret: p.settings.ClientSecret, RedirectURL: callback, Scopes: scopes,
		Endpoint: oauth2.Endpoint{AuthURL: d.Authorization, TokenURL: d.Token},
	}, nil
}

// LoginPage returns where to send the browser.
func (p *Provider) LoginPage(a Attempt) (string, error) {
	flow, err := p.codeFlow(a.Callback)
	if err != nil {
		return "", err
	}
	return flow.AuthCodeURL(a.derive("state"), oauth2.S256ChallengeOption(a.Secret), oauth2.SetAuthURLParam("nonce", a.derive("nonce"))), nil
}

// Finish takes the query with which the browser came back.
func (p *Provider) Finish(a Attempt, answer url.Values) (*Login, error) {
	if a.Secret == "" || answer.Get("state") != a.derive("state") || answer.Has("iss") && answer.Get("iss") != p.settings.Issuer {
		return nil, errNotOurs
	}
	if answer.Has("error") {
		return nil, fmt.Errorf("the identity provider refused: %.60q", answer.Get("error"))
	}
	flow, err := p.codeFlow(a.Callback)
	if err != nil {
		return nil, err
	}
	l := &Login{provider: p, flow: flow}
	issued, err := flow.Exchange(l.context(), answer.Get("code"), oauth2.VerifierOption(a.Secret))
	if err != nil {
		return nil, withoutBody(err)
	}
	id, err := l.idToken(issued)
	if err != nil {
		return nil, err
	}
	if id.nonce != a.derive("nonce") {
		return nil, errNotOurs
	}
	l.use(id, issued)
	return l, nil
}

// withoutBody leaves out the provider's answer, which may repeat a secret.
func withoutBody(err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return fmt.Errorf("the identity provider answers with status %d, %.60q", refusal.Response.StatusCode, refusal.ErrorCode)
	}
	return err
}

// A Login is a browser's. It lasts as long as the provider renews its tokens.
type Login struct {
	provider *Provider
	flow     *oauth2.Config

	mu           sync.Mutex
	identity     Identity
	refreshToken string
}

func (l *Login) context() context.Context {
	return context.WithValue(l.provider.lifetime, oauth2.HTTPClient, l.provider.client)
}

func (l *Login) idToken(issued *oauth2.Token) (Identity, error) {
	text, _ := issued.Extra("id_token").(string)
	return l.provider.verify(text, l.flow.ClientID)
}

// use prefers an access token that the broker would take, since some providers put roles only there.
func (l *Login) use(id Identity, issued *oauth2.Token) {
	id.Partial = true
	if access, err := l.provider.Verify(issued.AccessToken); err == nil && access.Name == id.Name {
		id = access
	}
	l.identity, l.refreshToken = id, issued.RefreshToken
}

// Identity returns who is logged in, and false once the login has ended.
func (l *Login) Identity() (Identity, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !time.Now().Before(l.identity.Expires) && l.refreshToken != "" {
		l.renew()
	}
	return l.identity, time.Now().Before(l.identity.Expires)
}

// renew tries once.
func (l *Login) renew() {
	source := l.flow.TokenSource(l.context(), &oauth2.Token{RefreshToken: l.refreshToken})
	l.refreshToken = ""
	issued, err := source.Token()
	if err != nil {
		return
	}
	id, err := l.idToken(issued)
	if err != nil { // a renewal need not bring one
		id, err = l.provider.Verify(issued.AccessToken)
	}
	if err == nil && id.Name == l.identity.Name {
		l.use(id, issued)
	}
}
