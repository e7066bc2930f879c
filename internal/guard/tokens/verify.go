package tokens

import (
	"bytes"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mqttguard/mqttguard/policy"
)

const (
	maxTokenSize = 16 << 10
	// clockSkew is how far the provider's clock may be ahead. Expiry gets no grace.
	clockSkew = time.Minute
)

// With a symmetric algorithm, whoever can check a token could make one.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// Identity is what a valid token says.
type Identity struct {
	Name            string
	Attributes      map[string]policy.Value
	Issued, Expires time.Time
	Key             string // names the key that signed it, for Trusts
	// Partial marks an ID token, which may lack attributes that the holder's access tokens have.
	Partial bool

	nonce string
}

// IsToken reports whether a password has the form of a JWT.
func IsToken(password []byte) bool {
	return bytes.HasPrefix(password, []byte("ey")) && bytes.Count(password, []byte(".")) == 2 && len(password) > 60
}

// Verify checks a token that is meant for the broker.
func (p *Provider) Verify(token string) (Identity, error) {
	return p.verify(token, p.settings.Audience)
}

// AttributeNames lists the attributes that tokens can give.
func (p *Provider) AttributeNames() []string { return slices.Collect(maps.Keys(p.settings.Attributes)) }

// Trusts reports whether the provider has not withdrawn an Identity's Key.
func (p *Provider) Trusts(key string) bool {
	current := p.current.Load()
	return current == nil || current.byPrint[key].Key != nil
}

func (p *Provider) verify(token, audience string) (Identity, error) {
	if len(token) > maxTokenSize {
		return Identity{}, fmt.Errorf("the token is longer than %d bytes", maxTokenSize)
	}
	payload, key, err := p.checkSignature(token)
	if err != nil {
		return Identity{}, err
	}
	var registered struct {
		jwt.Claims
		Nonce string `json:"nonce"`
	}
	if json.Unmarshal(payload, &registered) != nil {
		return Identity{}, errMalformed
	}
	switch now := time.Now(); {
	case registered.Issuer != p.settings.Issuer:
		return Identity{}, errors.New("the token is from another issuer")
	case !registered.Audience.Contains(audience):
		return Identity{}, fmt.Errorf("the token's audience does not include %s", audience)
	case registered.Expiry == nil:
		return Identity{}, errors.New("the token has no expiry")
	case !now.Before(registered.Expiry.Time()):
		return Identity{}, errors.New("the token has expired")
	case now.Add(clockSkew).Before(registered.NotBefore.Time()), now.Add(clockSkew).Before(registered.IssuedAt.Time()):
		return Identity{}, errors.New("the token is not valid yet")
	}
	id := Identity{Issued: registered.IssuedAt.Time(), Expires: registered.Expiry.Time(), Key: key, nonce: registered.Nonce}
	id.Name, id.Attributes, err = readClaims(payload, &p.settings)
	return id, err
}

func (p *Provider) checkSignature(token string) (payload []byte, key string, err error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, "", errors.New("the token is not a JWT with an asymmetric signature")
	}
	known := p.current.Load()
	if payload, key = known.open(signed); key != "" {
		return payload, key, nil
	}
	if known = p.askAgain(known); known == nil {
		return nil, "", ErrUnavailable
	}
	if payload, key = known.open(signed); key == "" {
		return nil, "", errors.New("the token is not signed with a key of the identity provider")
	}
	return payload, key, nil
}

// open returns the payload and the key that signed it, or no key. d may be nil.
func (d *published) open(signed *jose.JSONWebSignature) (payload []byte, key string) {
	if d == nil {
		return nil, ""
	}
	header := signed.Signatures[0].Header
	for key, jwk := range d.byPrint {
		if header.KeyID != "" && header.KeyID != jwk.KeyID || jwk.Algorithm != "" && jwk.Algorithm != header.Algorithm {
			continue
		}
		if payload, err := signed.Verify(jwk); err == nil {
			return payload, key
		}
	}
	return nil, ""
}

// signingKeys skips keys of other kinds, which providers list beside them.
func signingKeys(listed []json.RawMessage) map[string]jose.JSONWebKey {
	keys := map[string]jose.JSONWebKey{}
	for _, raw := range listed {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || !key.IsPublic() || key.Use != "" && key.Use != "sig" {
			continue
		}
		if sum, err := key.Thumbprint(crypto.SHA256); err == nil {
			keys[fmt.Sprintf("%x/%s/%.16s", sum[:6], key.Algorithm, key.KeyID)] = key // one key may be listed under several names
		}
	}
	return keys
}
