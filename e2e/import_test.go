package e2e

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// aclMarker is open to everyone, and tells a subscriber that a round is over.
const aclMarker = "$done/now"

var (
	aclUsers   = []string{"alice", "bob", "Zoë {x}", "a+b"}
	aclClients = []testkit.Options{
		{User: "alice", ClientID: "one"},
		{User: "alice", ClientID: "odd#id"},
		{User: "bob", ClientID: "alice"},
		{User: "Zoë {x}", ClientID: "two"},
		{User: "a+b", ClientID: "three"},
		{User: "unlisted", ClientID: "four"},
		{ClientID: "bob"},
	}
	aclTopics = func() []string {
		topics := []string{"a", "alice", "$app/a", "$app/bob", "a/", "/a", "a/a/a", "a/bob/one", "a/alice/alice"}
		for _, first := range []string{"a", "alice"} {
			for _, second := range []string{"a", "alice", "bob", "one", "dev-alice", "dev-bob", "b c", "{x}", "%u", "Zoë {x}"} {
				topics = append(topics, first+"/"+second)
			}
		}
		return topics
	}()
)

func randomACL(random *rand.Rand) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	rule := func(keyword string) string {
		filter := pick("a", "a", "a", "+", "+", "alice", "%u", "%c", "$app", "") + "/" +
			pick("#", "#", "+", "+", "a", "bob", "%u", "%u", "%c", "dev-%u", "dev-%c", "b c", "{x}", "%u/%c", "+/#", "")
		if random.IntN(6) == 0 {
			filter = pick("#", "#", "+", "a")
		}
		access := pick("read ", "write ", "readwrite ", "deny ", "")
		if access == "" && strings.Contains(filter, " ") {
			access = "readwrite "
		}
		return keyword + " " + access + filter + "\n"
	}
	marker := "topic " + aclMarker + "\n"
	text := marker
	for range 10 + random.IntN(25) {
		switch random.IntN(4) {
		case 0:
			text += "user " + pick(aclUsers...) + "\n"
		case 1:
			text += rule("pattern")
		default:
			text += rule("topic")
		}
	}
	for _, user := range aclUsers {
		text += "user " + user + "\n" + marker
	}
	return text + "pattern " + aclMarker + "\nuser root\ntopic #\ntopic $app/#\n" + marker
}

// aclDeliveries lets every client write every topic, and returns who received what from whom.
func aclDeliveries(t *testing.T, address string) []string {
	everyone := append(slices.Clone(aclClients), testkit.Options{User: "root", ClientID: "root"})
	var clients []*testkit.Client
	for _, options := range everyone {
		clients = append(clients, testkit.Connect(t, address, options).Subscribe("#", "$app/#", aclMarker))
	}
	for i, client := range clients {
		for _, topic := range aclTopics {
			// A refusal shows in the deliveries.
			_ = client.Send(testkit.Message{Topic: topic, Payload: everyone[i].ClientID, QoS: 1})
		}
	}
	clients[len(clients)-1].Publish(aclMarker, "")
	var deliveries []string
	for i, client := range clients {
		for m := client.Next(); m.Topic != aclMarker; m = client.Next() {
			deliveries = append(deliveries, fmt.Sprintf("%s gets %s from %s", everyone[i].ClientID, m.Topic, m.Payload))
		}
	}
	return deliveries
}

func TestImportedACLDecidesAsMosquitto(t *testing.T) {
	passwords := testkit.Passwords(append(slices.Clone(aclUsers), "unlisted", "root")...)
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			acl := randomACL(rand.New(rand.NewPCG(seed, 0)))
			dir := testkit.Dir(t, map[string]string{"acl": acl, "passwd": passwords})
			mosquitto := testkit.Mosquitto(t, fmt.Sprintf("acl_file %s\npassword_file %s\nset_tcp_nodelay true\n",
				filepath.Join(dir, "acl"), filepath.Join(dir, "passwd")))
			imported := testkit.Run(t, dir, "import", "mosquitto", "acl")
			if imported.Code != 0 {
				t.Fatalf("the import failed:\n%s", imported.Stderr)
			}
			guard := testkit.Serve(t, map[string]string{
				"mqttguard.yaml":         testkit.Config + "allow_anonymous: true\n",
				"passwd":                 passwords,
				"policies/imported.yaml": imported.Stdout,
			})

			want := aclDeliveries(t, mosquitto.Address)
			if len(want) <= len(aclTopics) {
				t.Fatalf("this ACL lets only root in, and shows nothing:\n%s", acl)
			}
			if diff := cmp.Diff(want, aclDeliveries(t, guard.Address)); diff != "" {
				t.Errorf("-Mosquitto +mqttguard:\n%s\nACL:\n%s\nImported:\n%s", diff, acl, imported.Stdout)
			}
		})
	}
}
