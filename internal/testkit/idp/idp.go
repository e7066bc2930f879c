// Package idp runs a real OpenID Connect provider on loopback: ZITADEL's, with the
// storage of its example, in which tests set the users' claims and the keys.
package idp

import (
	"crypto/rand"
	"fmt"
	"html"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/zitadel/oidc/v3/pkg/op"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// What the provider knows of the broker. Users' passwords are testkit.Password.
const (
	Audience      = "mqttguard"
	ConsoleID     = "console"
	ConsoleSecret = "console-secret"
)

// Claims are added to a user's tokens.
type Claims = map[string]any

// A Provider ends with its test.
type Provider struct {
	// Issuer is on "localhost", which to a browser is another site than 127.0.0.1.
	Issuer string
	// KeyFetches counts the requests for its keys.
	KeyFetches atomic.Int64

	t       testing.TB
	address string
	store   *store
	handler http.Handler
	server  *http.Server
}

// New returns a provider that is not serving yet.
func New(t testing.TB) *Provider {
	t.Helper()
	port := testkit.FreePort(t)
	p := &Provider{t: t, Issuer: fmt.Sprint("http://localhost:", port), address: fmt.Sprint("127.0.0.1:", port), store: newStore()}
	settings := &op.Config{CodeMethodS256: true, GrantTypeRefreshToken: true}
	_, _ = rand.Read(settings.CryptoKey[:]) // never fails
	provider, err := op.NewProvider(settings, p.store, op.StaticIssuer(p.Issuer), op.WithAllowInsecure())
	p.must(err)

	mux := http.NewServeMux()
	mux.Handle("/", provider)
	mux.HandleFunc("/keys", func(w http.ResponseWriter, r *http.Request) {
		p.KeyFetches.Add(1)
		provider.ServeHTTP(w, r)
	})
	mux.HandleFunc("/login/username", func(w http.ResponseWriter, r *http.Request) {
		id := r.FormValue("authRequestID")
		if p.store.CheckUsernamePassword(r.PostFormValue("name"), r.PostFormValue("password"), id) == nil {
			http.Redirect(w, r, "/authorize/callback?id="+id, http.StatusSeeOther)
			return
		}
		fmt.Fprintf(w, `<!doctype html><link rel="icon" href="data:,"><form method="post"><input type="hidden" name="authRequestID" value="%s">`+
			`<input name="name" autofocus><input name="password"><button>Log in</button></form>`, html.EscapeString(id))
	})
	p.handler = mux
	t.Cleanup(p.Stop)
	return p
}

// Start serves, also after a Stop.
func (p *Provider) Start() *Provider {
	p.t.Helper()
	listener, err := new(net.ListenConfig).Listen(p.t.Context(), "tcp", p.address)
	p.must(err)
	server := &http.Server{Handler: p.handler, ReadHeaderTimeout: testkit.Patience}
	p.server = server
	go func() { _ = server.Serve(listener) }() // it ends with Stop
	return p
}

// Stop begins an outage.
func (p *Provider) Stop() {
	if p.server != nil {
		_ = p.server.Close()
	}
}

// SetUser makes or changes a user, whose next tokens last this long. Nil claims remove her.
func (p *Provider) SetUser(name string, lifetime time.Duration, claims Claims) {
	if claims == nil {
		p.store.users.Delete(name)
	} else {
		p.store.users.Store(name, user{lifetime, claims})
	}
}

// Token sets a user, and fetches an access token for her by the client credentials grant.
func (p *Provider) Token(name string, lifetime time.Duration, claims Claims) string {
	p.t.Helper()
	p.SetUser(name, lifetime, claims)
	grant := clientcredentials.Config{ClientID: name, ClientSecret: testkit.Password(name), TokenURL: p.Issuer + "/oauth/token"}
	token, err := grant.Token(p.t.Context())
	p.must(err)
	return token.AccessToken
}

// Sign makes a token that the provider would not issue, with its present key.
func (p *Provider) Sign(claims Claims) string {
	p.t.Helper()
	k := p.store.key.Load()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: k.SignatureAlgorithm(), Key: jose.JSONWebKey{Key: k.private, KeyID: k.id}}, nil)
	p.must(err)
	token, err := jwt.Signed(signer).Claims(claims).Serialize()
	p.must(err)
	return token
}

// ReplaceKey withdraws the signing key, and goes on with a new one.
func (p *Provider) ReplaceKey() { p.store.key.Store(newKey()) }

func (p *Provider) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}
