// Package tokens checks the tokens of an OpenID Connect provider, logs browsers in
// there, and remembers what the last token said about each holder.
//
// No error quotes a token.
package tokens

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mqttguard/mqttguard/config"
)

const (
	refreshInterval = 5 * time.Minute
	retryInterval   = 10 * time.Second
	askInterval     = 5 * time.Second // between the fetches that unknown keys cause
	fetchTimeout    = 5 * time.Second
	maxDocumentSize = 1 << 20
)

// ErrUnavailable says that the provider's keys could not be fetched yet.
var ErrUnavailable = errors.New("the identity provider has not been reached")

// Provider is safe for concurrent use.
type Provider struct {
	settings config.OIDC
	log      *slog.Logger
	client   *http.Client
	current  atomic.Pointer[published] // nil until the first fetch has worked

	lifetime  context.Context //nolint:containedctx // it ends the fetches that logins cause
	stop      context.CancelFunc
	running   sync.WaitGroup
	withdrawn func()

	fetching sync.Mutex
	asked    time.Time
	failing  bool
}

// published is what the provider says about itself.
type published struct {
	Issuer        string   `json:"issuer"`
	Keys          string   `json:"jwks_uri"`
	Authorization string   `json:"authorization_endpoint"`
	Token         string   `json:"token_endpoint"`
	Scopes        []string `json:"scopes_supported"`

	byPrint map[string]jose.JSONWebKey
}

// New returns a provider that has not been asked anything yet. withdrawn is called
// when it has taken a key back.
func New(settings config.OIDC, log *slog.Logger, withdrawn func()) *Provider {
	p := &Provider{settings: settings, log: log, withdrawn: withdrawn}
	p.lifetime, p.stop = context.WithCancel(context.Background())
	p.client = &http.Client{
		Timeout: fetchTimeout, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return p
}

// Start keeps the keys fresh in the background, until Close.
func (p *Provider) Start() { p.running.Go(func() { p.keepFresh(refreshInterval) }) }

// Close ends all fetching.
func (p *Provider) Close() error {
	p.stop()
	p.running.Wait()
	return nil
}

func (p *Provider) keepFresh(interval time.Duration) {
	for {
		wait := interval
		p.fetching.Lock()
		if p.refresh(); p.failing {
			wait = min(interval, retryInterval)
		}
		p.fetching.Unlock()
		select {
		case <-p.lifetime.Done():
			return
		case <-time.After(wait):
		}
	}
}

// askAgain returns something newer than stale, unless it has asked too recently.
func (p *Provider) askAgain(stale *published) *published {
	p.fetching.Lock()
	defer p.fetching.Unlock()
	if p.current.Load() == stale && time.Since(p.asked) >= askInterval {
		p.refresh()
		p.asked = time.Now() // afterwards, so that those who waited out a timeout do not each start another
	}
	return p.current.Load()
}

// refresh keeps the known keys if it fails. fetching is locked.
func (p *Provider) refresh() {
	fresh, err := p.fetch()
	wasFailing := p.failing
	if p.failing = err != nil; p.failing {
		if !wasFailing && p.lifetime.Err() == nil {
			p.log.Warn("identity provider unavailable", "issuer", p.settings.Issuer, "error", err)
		}
		return
	}
	before := p.current.Swap(fresh)
	if before == nil || wasFailing {
		p.log.Info("identity provider reached", "issuer", p.settings.Issuer, "keys", len(fresh.byPrint))
	}
	if before != nil && !fresh.hasAllKeysOf(before) {
		p.withdrawn()
	}
}

func (d *published) hasAllKeysOf(other *published) bool {
	for key := range other.byPrint {
		if _, ok := d.byPrint[key]; !ok {
			return false
		}
	}
	return true
}

func (p *Provider) fetch() (*published, error) {
	d, err := get[published](p, strings.TrimSuffix(p.settings.Issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return nil, err
	}
	if d.Issuer != p.settings.Issuer {
		return nil, fmt.Errorf("it calls itself %.200q; oidc.issuer must be exactly that", d.Issuer)
	}
	if slices.ContainsFunc([]string{d.Keys, d.Authorization, d.Token}, p.isUnprotected) {
		return nil, errors.New("it names an address that is not https")
	}
	set, err := get[struct{ Keys []json.RawMessage }](p, d.Keys)
	if err != nil {
		return nil, err
	}
	if set.Keys == nil {
		return nil, fmt.Errorf("%s is not a set of keys", d.Keys)
	}
	d.byPrint = signingKeys(set.Keys)
	return d, nil
}

func (p *Provider) isUnprotected(address string) bool {
	u, err := url.Parse(address)
	if err != nil || address == "" || u.Scheme == "https" {
		return err != nil
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	return !strings.HasPrefix(p.settings.Issuer, "http:") || u.Hostname() != "localhost" && !ip.IsLoopback()
}

func get[T any](p *Provider, address string) (*T, error) {
	request, err := http.NewRequestWithContext(p.lifetime, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	response, err := p.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers with status %d", address, response.StatusCode)
	}
	document := new(T)
	if err := json.NewDecoder(io.LimitReader(response.Body, maxDocumentSize)).Decode(document); err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return document, nil
}
