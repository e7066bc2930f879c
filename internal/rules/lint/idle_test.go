package lint

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/policy"
)

func TestADenyThatReachesNoneOfHerTopics(t *testing.T) {
	operators := policy.File{Path: "a", Data: []byte(`
entities:
  home:  {topics: "h/{user}/#", owner: "{user}", data: household}
  meter: {topics: "h/+/meter", owner: utility, data: power}
  door:  {topics: "h/{user}/door", owner: "{user}", data: presence}
  flat:  {topics: "flat/{n}/#", owner: "al{n}"}
`)}
	for deny, idle := range map[string]bool{
		`topics: "h/alice/#"`:                    false,
		`topics: "h/Alice/#"`:                    true,
		`topics: ["h/Alice/#", h/+/lamp]`:        false,
		`topics: "#"`:                            false,
		`topics: h/alice`:                        false,
		`topics: "h/{requester}/door"`:           false,
		`topics: h/alice/meter`:                  true,
		`topics: flat/ice/a`:                     false,
		`topics: flat/bob/a`:                     true,
		`data: power`:                            true,
		`data: light`:                            false,
		`data: presence, topics: h/alice/window`: true,
		`entities: home, topics: h/alice/door`:   false,
		`entities: door, topics: h/alice/lamp`:   true,
	} {
		m, err := policy.Parse(operators, policy.File{Path: "b", Data: []byte(
			"owner: alice\nentities: {lamp: {topics: h/alice/lamp, data: light}}\npolicies: {p: {effect: deny, " + deny + "}}")})
		if err != nil {
			t.Fatal(err)
		}
		warnings := Check(m)
		warned := len(warnings) > 0 && strings.Contains(warnings.Error(), "denies nothing")
		if found := len(IdleDenies(m, "alice")) == 1; found != idle || warned != idle || len(IdleDenies(m, "bob")) > 0 {
			t.Errorf("%s: found %t, warned %t", deny, found, warned)
		}
	}
}
