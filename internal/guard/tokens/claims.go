package tokens

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/policy"
)

const maxNameBytes = 256

var errMalformed = errors.New("the token's claims are malformed")

func readClaims(payload []byte, settings *config.OIDC) (name string, attributes map[string]policy.Value, err error) {
	var all Attributes
	if all.UnmarshalJSON(payload) != nil {
		return "", nil, errMalformed
	}
	claims := policy.Value{Kind: policy.Object, Object: all}
	named := find(claims, settings.NameClaim)
	name = named.Text
	switch {
	case named.Kind != policy.String && named.Kind != policy.Number || name == "":
		return "", nil, fmt.Errorf("the token has no name in the claim %s", settings.NameClaim)
	case len(name) > maxNameBytes || name != strings.TrimSpace(name) || strings.ContainsFunc(name, isUnreadable):
		return "", nil, fmt.Errorf("the token's name is not plain text of at most %d bytes", maxNameBytes)
	case settings.NameClaim == "email" && isFalse(claims.Object["email_verified"]):
		return "", nil, errors.New("the token's email address is not verified")
	}
	attributes = map[string]policy.Value{}
	for attribute, claim := range settings.Attributes {
		if v := find(claims, claim); v.Kind != policy.Null {
			attributes[attribute] = v
		}
	}
	return name, attributes, nil
}

// isUnreadable includes what JSON makes of invalid text, under which two names would become one.
func isUnreadable(r rune) bool { return unicode.IsControl(r) || r == unicode.ReplacementChar }

func isFalse(v policy.Value) bool { return v.Kind == policy.Bool && !v.Bool || v.Text == "false" }

// find follows a path such as "realm_access.roles". A claim's own name may hold
// dots, as "https://example.com/roles" does.
func find(in policy.Value, path string) policy.Value {
	if v, ok := in.Object[path]; ok {
		return v
	}
	for dot := strings.LastIndexByte(path, '.'); dot > 0; dot = strings.LastIndexByte(path[:dot], '.') {
		if v, ok := in.Object[path[:dot]]; ok {
			return find(v, path[dot+1:])
		}
	}
	return policy.Value{}
}

func valueOf(decoded any) (v policy.Value) {
	switch d := decoded.(type) {
	case string:
		v = policy.StringValue(d)
	case bool:
		v = policy.Value{Kind: policy.Bool, Bool: d}
	case json.Number:
		if f, _ := d.Float64(); !math.IsInf(f, 0) {
			v = policy.Value{Kind: policy.Number, Number: f, Text: d.String()}
		}
	case []any:
		v.Kind = policy.List
		for _, element := range d {
			v.List = append(v.List, valueOf(element))
		}
	case map[string]any:
		v = policy.Value{Kind: policy.Object, Object: make(map[string]policy.Value, len(d))}
		for key, member := range d {
			v.Object[key] = valueOf(member)
		}
	}
	return v
}

// plain undoes valueOf, for storing.
func plain(v policy.Value) any {
	switch v.Kind {
	case policy.String:
		return v.Text
	case policy.Bool:
		return v.Bool
	case policy.Number:
		return json.Number(v.Text)
	case policy.List:
		list := make([]any, len(v.List))
		for i, element := range v.List {
			list[i] = plain(element)
		}
		return list
	case policy.Object:
		object := make(map[string]any, len(v.Object))
		for key, member := range v.Object {
			object[key] = plain(member)
		}
		return object
	default:
		return nil
	}
}

// Attributes are stored as the JSON that they came as.
type Attributes map[string]policy.Value

// MarshalJSON sorts the keys, so equal attributes give equal text.
func (a Attributes) MarshalJSON() ([]byte, error) {
	return json.Marshal(plain(policy.Value{Kind: policy.Object, Object: a}))
}

// UnmarshalJSON keeps all the digits of numbers.
func (a *Attributes) UnmarshalJSON(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var decoded map[string]any
	err := decoder.Decode(&decoded)
	*a = valueOf(decoded).Object
	return err
}
