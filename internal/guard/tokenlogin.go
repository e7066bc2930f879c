package guard

import (
	"errors"
	"strings"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard/tokens"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

// tokenPrefix starts the stamp of a login by token. The key that signed it follows.
const tokenPrefix = "token:"

var (
	errNoProvider = mqtt.Errorf(mqtt.BadUserNameOrPassword, "no identity provider is configured")
	errNameTaken  = mqtt.Errorf(mqtt.NotAuthorized, "no token may have its name, which is an admin's, a device's or in the password file")
)

// UseTokens admits the holders of a provider's tokens. Call it before the first client.
func (g *Guard) UseTokens(provider *tokens.Provider, holders *tokens.Holders) {
	g.provider, g.holders = provider, holders
}

// LoginByToken checks a token. Failures are not limited, since a signature cannot be guessed.
func (g *Guard) LoginByToken(who eval.Client, token string) (*Client, error) {
	if g.provider == nil {
		return nil, errNoProvider
	}
	id, err := g.provider.Verify(token)
	if errors.Is(err, tokens.ErrUnavailable) {
		return nil, mqtt.Errorf(mqtt.ServerUnavailable, "%v", err)
	} else if err != nil {
		return nil, mqtt.Errorf(mqtt.BadUserNameOrPassword, "%v", err)
	}
	return g.AdmitHolder(who, id)
}

// AdmitHolder logs in someone whose token has been checked.
func (g *Guard) AdmitHolder(who eval.Client, id tokens.Identity) (*Client, error) {
	stamp := tokenPrefix + id.Key
	if !g.tokenHolds(id.Name, stamp) {
		return nil, errNameTaken
	}
	if err := g.holders.Note(id); err != nil {
		g.log.Error("holders", "cannot save what a token says", "requester", id.Name, "error", err)
		return nil, mqtt.Errorf(mqtt.ServerUnavailable, "its login cannot be saved")
	}
	who.Name, who.Token = id.Name, &evaluator.Token{Attributes: id.Attributes}
	return &Client{Client: who, Login: stamp, Expires: id.Expires}, nil
}

func isTokenStamp(stamp string) bool { return strings.HasPrefix(stamp, tokenPrefix) }

// tokenHolds leaves expiry to the connection, whose will still fires after it.
func (g *Guard) tokenHolds(name, stamp string) bool {
	return g.provider != nil && g.provider.Trusts(strings.TrimPrefix(stamp, tokenPrefix)) && !g.isReserved(name)
}

// isReserved reports whether no token may have this name. Its holder would own that
// person's topics, and could leave rules and sessions for one who is only invited yet.
func (g *Guard) isReserved(name string) bool {
	return name == "admin" || g.accounts.Load().Mentions(name) || g.devices.Get(name) != nil ||
		g.set.Load().Requester(eval.Client{Name: name}).Admin()
}

// LastToken returns what the newest token said about a name, or nil if no token can have it or has had it.
func (g *Guard) LastToken(name string) *evaluator.Token {
	if h := g.holders.Get(name); h != nil && !g.isReserved(name) {
		return &evaluator.Token{Attributes: h.Attributes}
	}
	return nil
}
