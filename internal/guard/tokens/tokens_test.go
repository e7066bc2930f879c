package tokens

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/idp"
)

func providerFor(t *testing.T, issuer string) *Provider {
	p := New(config.OIDC{Issuer: issuer, Audience: idp.Audience, NameClaim: "sub"}, slog.New(slog.DiscardHandler), func() {})
	t.Cleanup(func() { _ = p.Close() })
	return p
}

func goodClaims(issuer string) idp.Claims {
	return idp.Claims{"iss": issuer, "aud": []string{"other", idp.Audience}, "sub": "carol", "exp": time.Now().Add(time.Hour).Unix()}
}

func TestEachRequirementOfAToken(t *testing.T) {
	issuer := idp.New(t).Start()
	p, good := providerFor(t, issuer.Issuer), goodClaims(issuer.Issuer)
	with := func(claim string, value any) string {
		claims := maps.Clone(good)
		if claims[claim] = value; value == nil {
			delete(claims, claim)
		}
		return issuer.Sign(claims)
	}
	if id, err := p.Verify(with("iat", time.Now().Add(clockSkew/2).Unix())); err != nil || id.Name != "carol" {
		t.Fatalf("a good token gives %v, %v", id, err)
	}
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)}, nil)
	symmetric, _ := jwt.Signed(signer).Claims(good).Serialize()
	parts, others := strings.Split(issuer.Sign(good), "."), strings.Split(with("sub", "dave"), ".")
	for token, want := range map[string]string{
		with("iss", issuer.Issuer+"/"):                "another issuer",
		with("iss", nil):                              "another issuer",
		with("aud", "other"):                          "audience",
		with("aud", nil):                              "audience",
		with("exp", nil):                              "no expiry",
		with("exp", time.Now().Unix()):                "expired",
		with("exp", "tomorrow"):                       "malformed",
		with("nbf", time.Now().Add(time.Hour).Unix()): "not valid yet",
		with("sub", nil):                              "no name",
		with("sub", "a\x00"):                          "not plain text",
		with("sub", "alice "):                         "not plain text",
		with("pad", strings.Repeat("x", 20_000)):      "longer than",
		symmetric:                                     "asymmetric",
		idp.New(t).Sign(good):                         "not signed with a key",
		parts[0] + "." + others[1] + "." + parts[2]:   "not signed with a key",

		base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".": "asymmetric",
	} {
		if _, err := p.Verify(token); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestUnknownKeysAreFetchedAtALimitedRate(t *testing.T) {
	issuer := idp.New(t).Start()
	p, stranger, began := providerFor(t, issuer.Issuer), idp.New(t), time.Now()
	for range 50 {
		stranger.ReplaceKey()
		if _, err := p.Verify(stranger.Sign(goodClaims(issuer.Issuer))); err == nil {
			t.Fatal("a stranger's token is valid")
		}
	}
	if got, most := issuer.KeyFetches.Load(), 1+int64(time.Since(began)/askInterval); got < 1 || got > most {
		t.Errorf("%d fetches, want 1 to %d", got, most)
	}
}

func TestTheTimerFindsAWithdrawnKey(t *testing.T) {
	issuer := idp.New(t).Start()
	p, withdrawn := providerFor(t, issuer.Issuer), make(chan bool, 1)
	p.withdrawn = func() { withdrawn <- true }
	token := issuer.Sign(goodClaims(issuer.Issuer))
	id, err := p.Verify(token)
	if err != nil {
		t.Fatal(err)
	}
	p.running.Go(func() { p.keepFresh(10 * time.Millisecond) })
	issuer.ReplaceKey()
	testkit.Eventually(t, "the withdrawal", func() bool { return len(withdrawn) > 0 })
	if _, err := p.Verify(token); err == nil || p.Trusts(id.Key) {
		t.Error("the withdrawn key still counts")
	}
}

func TestAProviderMustCallItselfByTheIssuer(t *testing.T) {
	issuer := idp.New(t).Start()
	other := strings.Replace(issuer.Issuer, "localhost", "127.0.0.1", 1)
	if _, err := providerFor(t, other).Verify(issuer.Sign(goodClaims(other))); !errors.Is(err, ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

func TestClaimsBecomeAttributes(t *testing.T) {
	settings := &config.OIDC{NameClaim: "email", Attributes: map[string]string{
		"role": "realm_access.roles", "ward": "https://example.com/place.ward", "badge": "n", "none": "realm_access.roles.x", "null": "nothing",
	}}
	const rest = `"realm_access":{"roles":["doctor",true]},"https://example.com/place":{"ward":{"floor":3}},"n":12345678901234567891,"nothing":null}`
	name, attributes, err := readClaims([]byte(`{"email":"c@example.com",`+rest), settings)
	stored, _ := json.Marshal(Attributes(attributes))
	if want := `{"badge":12345678901234567891,"role":["doctor",true],"ward":{"floor":3}}`; err != nil || name != "c@example.com" || string(stored) != want {
		t.Errorf("got %q, %s, %v", name, stored, err)
	}
	if _, _, err := readClaims([]byte(`{"email":"c@example.com","email_verified":false,`+rest), settings); err == nil {
		t.Error("an address that anyone could have typed is a name")
	}
}
