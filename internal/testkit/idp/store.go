package idp

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

var errUnknownUser = errors.New("wrong user or password")

// store replaces the example's fixed users, lifetimes and key.
type store struct {
	*storage.Storage
	users users
	key   atomic.Pointer[key]
}

func newStore() *store {
	s := new(store)
	s.Storage = storage.NewStorageWithClients(&s.users, map[string]*storage.Client{
		ConsoleID: storage.WebClient(ConsoleID, ConsoleSecret, "http://127.0.0.1:1/unused"),
	})
	s.key.Store(newKey())
	return s
}

type user struct {
	lifetime time.Duration
	claims   Claims
}

type users struct{ sync.Map }

func (u *users) find(name string) (user, error) {
	if found, ok := u.Load(name); ok {
		return found.(user), nil
	}
	return user{}, errUnknownUser
}

func (u *users) GetUserByID(name string) *storage.User {
	if _, err := u.find(name); err != nil {
		return nil
	}
	return &storage.User{ID: name, Username: name, Password: testkit.Password(name)}
}

func (u *users) GetUserByUsername(name string) *storage.User { return u.GetUserByID(name) }
func (*users) ExampleClientID() string                       { return "unused" }

// client gets its access tokens as JWTs, and may come back to a console on any port.
type client struct {
	op.Client
	id string
}

func (c client) GetID() string                      { return c.id }
func (client) AccessTokenType() op.AccessTokenType  { return op.AccessTokenTypeJWT }
func (client) RedirectURIGlobs() []string           { return []string{"http://127.0.0.1:*/login/callback"} }
func (client) PostLogoutRedirectURIGlobs() []string { return nil }
func (c client) GrantTypes() []oidc.GrantType {
	return append(c.Client.GrantTypes(), oidc.GrantTypeClientCredentials)
}

func (s *store) GetClientByClientID(ctx context.Context, id string) (op.Client, error) {
	c, err := s.Storage.GetClientByClientID(ctx, id)
	return client{c, id}, err
}

// CreateAuthRequest insists on PKCE, and hands out refresh tokens unasked, as Keycloak does.
func (s *store) CreateAuthRequest(ctx context.Context, r *oidc.AuthRequest, userID string) (op.AuthRequest, error) {
	if r.CodeChallengeMethod != oidc.CodeChallengeMethodS256 {
		return nil, errors.New("PKCE is required")
	}
	r.Scopes = append(r.Scopes, oidc.ScopeOfflineAccess)
	return s.Storage.CreateAuthRequest(ctx, r, userID)
}

func (s *store) ClientCredentials(_ context.Context, name, secret string) (op.Client, error) {
	if secret != testkit.Password(name) {
		return nil, errUnknownUser
	}
	return client{storage.WebClient(name, secret), name}, nil
}

func (*store) ClientCredentialsTokenRequest(_ context.Context, name string, scopes []string) (op.TokenRequest, error) {
	return &oidc.JWTTokenRequest{Subject: name, Audience: []string{Audience}, Scopes: scopes}, nil
}

func (s *store) CreateAccessToken(_ context.Context, r op.TokenRequest) (string, time.Time, error) {
	u, err := s.users.find(r.GetSubject())
	return rand.Text(), time.Now().Add(u.lifetime), err
}

func (s *store) CreateAccessAndRefreshTokens(ctx context.Context, r op.TokenRequest, current string) (id, refresh string, expires time.Time, err error) {
	u, err := s.users.find(r.GetSubject())
	if err == nil {
		id, refresh, _, err = s.Storage.CreateAccessAndRefreshTokens(ctx, r, current)
	}
	return id, refresh, time.Now().Add(u.lifetime), err
}

// GetPrivateClaimsFromScopes puts the claims in access tokens, and not in ID tokens.
func (s *store) GetPrivateClaimsFromScopes(_ context.Context, name, _ string, _ []string) (Claims, error) {
	u, err := s.users.find(name)
	return u.claims, err
}

type key struct {
	id      string
	private *ecdsa.PrivateKey
}

func newKey() *key {
	private, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // never fails
	return &key{rand.Text(), private}
}

func (k *key) ID() string                                { return k.id }
func (k *key) Key() any                                  { return k.private }
func (*key) SignatureAlgorithm() jose.SignatureAlgorithm { return jose.ES256 }

type publicKey struct{ *key }

func (k publicKey) Key() any                         { return k.private.Public() }
func (publicKey) Algorithm() jose.SignatureAlgorithm { return jose.ES256 }
func (publicKey) Use() string                        { return "sig" }

func (s *store) SigningKey(context.Context) (op.SigningKey, error) { return s.key.Load(), nil }

func (s *store) KeySet(context.Context) ([]op.Key, error) {
	return []op.Key{publicKey{s.key.Load()}}, nil
}

func (*store) SignatureAlgorithms(context.Context) ([]jose.SignatureAlgorithm, error) {
	return []jose.SignatureAlgorithm{jose.ES256}, nil
}
