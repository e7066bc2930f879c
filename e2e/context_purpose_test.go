package e2e

import (
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

const purposePolicies = `version: 1
requesters:
  doc: {purposes: [care, research, billing]}
  nurse: {purposes: [care]}
  study: {purposes: [research/cardiology, billing]}
entities:
  heart: {topics: [heart], owner: alice}
  notice: {topics: [notice], owner: alice}
policies:
  everyone: {entities: [notice]}
  care: {priority: 20, entities: [heart], purposes: [care], access: [read, write]}
  research:
    priority: 10
    entities: [heart]
    purposes: [research]
    constraints: [{round: {step: 10}}]
`

const purposeExact, purposeRounded, purposeNothing = "87", "90", ""

func servePurposes(t *testing.T) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, map[string]string{
		"passwd":             testkit.Passwords("alice", "bob", "doc", "nurse", "study"),
		"policies/test.yaml": purposePolicies,
	})
}

func purposeProperty(purpose string) *packets.Properties {
	if purpose == "" {
		return &packets.Properties{}
	}
	return &packets.Properties{User: []packets.User{{Key: "purpose", Value: purpose}}}
}

func purposeOnConnect(purpose string) raw.Option {
	return func(c *packets.Connect) { c.Properties = purposeProperty(purpose) }
}

func TestPurposesOfSubscriptions(t *testing.T) {
	t.Parallel()
	type subscription struct{ filter, property string }
	s := servePurposes(t)
	alice := s.Connect("alice")
	for name, c := range map[string]struct {
		user, onConnect string
		subscriptions   []subscription
		want            string
	}{
		"none stated":                 {"doc", "", []subscription{{"heart", ""}}, purposeNothing},
		"the only one is the default": {"nurse", "", []subscription{{"heart", ""}}, purposeExact},
		"on SUBSCRIBE":                {"doc", "", []subscription{{"heart", "care"}}, purposeExact},
		"on CONNECT":                  {"doc", "research", []subscription{{"heart", ""}}, purposeRounded},
		"SUBSCRIBE before CONNECT":    {"doc", "care", []subscription{{"heart", "research"}}, purposeRounded},
		"prefix":                      {"doc", "", []subscription{{"$purpose/care/#", ""}}, purposeExact},
		"prefix before CONNECT":       {"doc", "care", []subscription{{"$purpose/billing/heart", ""}}, purposeNothing},
		"nested":                      {"study", "", []subscription{{"heart", "research/cardiology"}}, purposeRounded},
		"nested under a listed one":   {"doc", "", []subscription{{"$purpose/research.sleep/heart", ""}}, purposeRounded},
		"overlap, best first":         {"doc", "", []subscription{{"#", "care"}, {"heart", "research"}, {"+", "billing"}}, purposeExact},
		"overlap, best last":          {"doc", "", []subscription{{"$purpose/research/heart", ""}, {"$purpose/care/heart", ""}}, purposeExact},
		"overlap with a denied one":   {"doc", "", []subscription{{"heart", "billing"}, {"#", "research"}}, purposeRounded},
		"subscribing again replaces":  {"doc", "", []subscription{{"heart", "care"}, {"heart", "research"}}, purposeRounded},
	} {
		t.Run(name, func(t *testing.T) {
			reader := raw.Connect(t, s.Address, c.user, purposeOnConnect(c.onConnect))
			for _, sub := range c.subscriptions {
				if code := reader.TrySubscribe(packets.SubOptions{Topic: sub.filter}, purposeProperty(sub.property)); code != 0 {
					t.Fatalf("%v: code %#x", sub, code)
				}
			}
			alice.Publish("heart", purposeExact)
			if c.want != purposeNothing {
				if topic := reader.Expect(c.want).Topic; topic != "heart" {
					t.Errorf("delivered on %s", topic)
				}
			}
			reader.ExpectSilence()
		})
	}
}

func TestAPurposeThatIsNotListedIsRefused(t *testing.T) {
	t.Parallel()
	s := servePurposes(t)
	for user, purpose := range map[string]string{"nurse": "research", "study": "research", "doc": "careless", "bob": "care"} {
		c := raw.Connect(t, s.Address, user)
		for filter, property := range map[string]string{"heart": purpose, "$purpose/" + purpose + "/heart": ""} {
			if code := c.TrySubscribe(packets.SubOptions{Topic: filter}, purposeProperty(property)); code != 0x87 {
				t.Errorf("%s subscribed to %s for %s: code %#x", user, filter, purpose, code)
			}
		}
		if code := raw.Try(t, s.Address, user, purposeOnConnect(purpose)).Connack.ReasonCode; code != 0x87 {
			t.Errorf("%s connected for %s: code %#x", user, purpose, code)
		}
		old := testkit.Connect(t, s.Address, testkit.Options{User: user, Version: testkit.MQTT311})
		if err := old.TrySubscribe("$purpose/"+purpose+"/heart", 0); err == nil {
			t.Errorf("%s subscribed for %s under 3.1.1", user, purpose)
		}
	}
}

func TestPurposesOfWrites(t *testing.T) {
	t.Parallel()
	s := servePurposes(t)
	for _, c := range []struct {
		user, onConnect, onPublish string
		accepted                   bool
	}{
		{"doc", "", "care", true},
		{"doc", "care", "", true},
		{"nurse", "", "", true},
		{"doc", "", "", false},
		{"doc", "care", "research", false},
		{"study", "", "care", false},
	} {
		writer := raw.Connect(t, s.Address, c.user, purposeOnConnect(c.onConnect))
		code := writer.TryPublish(&packets.Publish{Topic: "heart", Payload: []byte("60"), QoS: 1, Properties: purposeProperty(c.onPublish)})
		if c.accepted && code >= 0x80 || !c.accepted && code != 0x87 {
			t.Errorf("%+v: code %#x", c, code)
		}
	}
}

func TestAPurposeStaysWithItsSubscriptionUntilItIsWithdrawn(t *testing.T) {
	t.Parallel()
	s := servePurposes(t)
	s.Connect("alice").Retain("heart", purposeExact)
	doc := raw.Connect(t, s.Address, "doc", raw.Session("desk")).Subscribe("$purpose/research/heart", 1)
	doc.Take(purposeRounded)
	doc.Leave()

	s.Restart()
	alice := s.Connect("alice")
	alice.Publish("heart", "44")
	doc = raw.Connect(t, s.Address, "doc", raw.Session("desk"))
	doc.Take("40")

	s.WriteFile("policies/test.yaml", strings.Replace(purposePolicies, "[care, research, billing]", "[care]", 1))
	s.Reload()
	alice.Publish("heart", "55")
	doc.ExpectSilence()
}

func TestThePurposePrefixWithMosquittoSub(t *testing.T) {
	t.Parallel()
	program, s := testkit.Need(t, "mosquitto_sub"), servePurposes(t)
	s.Connect("alice").Retain("heart", purposeExact)
	host, port, _ := strings.Cut(s.Address, ":")
	for _, args := range [][]string{
		{"-V", "311", "-t", "$purpose/research.cardiology/#"},
		{"-V", "5", "-t", "#", "-D", "subscribe", "user-property", "purpose", "research/cardiology"},
	} {
		args = append([]string{"-h", host, "-p", port, "-u", "study", "-P", testkit.Password("study"), "-v", "-C", "1"}, args...)
		if result := testkit.Finish(t, testkit.Command(program, args...)); result.Stdout != "heart 90\n" {
			t.Errorf("%v: %+v", args, result)
		}
	}
}
