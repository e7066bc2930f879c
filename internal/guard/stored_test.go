package guard_test

import (
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

// flat is a policy file in which an owner has flat/+.
func flat(owner string, policies ...string) string {
	text := `
requesters:
  bob: {purposes: [care, research]}
entities:
  flat: {topics: ["flat/{room}"], owner: ` + owner + "}\n"
	if len(policies) > 0 {
		text += "policies:\n  " + strings.Join(policies, "\n  ")
	}
	return text
}

func writes(keys string) string { return "w: {entities: [flat], access: [write], " + keys + "}" }

func accounts(t *testing.T, text string) *passwd.File {
	t.Helper()
	file, err := passwd.Load(filepath.Join(testkit.Dir(t, map[string]string{"passwd": text}), "passwd"))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

// write returns a decider that has accepted the payload on flat/door.
func write(t *testing.T, g *guard.Guard, req *guard.Request, payload string) *guard.Decider {
	t.Helper()
	d, m := new(guard.Decider), &mqtt.Message{Topic: "flat/door", Payload: []byte(payload), Time: time.Now()}
	m.Expires = m.Time.Add(time.Hour)
	if d.Open(g, &guard.Topic{Name: m.Topic}, m, m.Time); d.Write(req) == nil {
		t.Fatal("the write was denied")
	}
	d.UpdateContext()
	return d
}

func withheld(g *guard.Guard, m stored.Message, after time.Duration) string {
	if err := new(guard.Decider).OpenStored(g, &guard.Topic{Name: m.Topic}, m, time.Now().Add(after)); err != nil {
		return err.Error()
	}
	return ""
}

func TestTheRuleForStoredMessages(t *testing.T) {
	const lostRight, otherOwner = "its writer may not write there any more", "its topic has another owner now"
	bob := writes(`when: requester.name == "bob"`)
	for name, c := range map[string]struct{ then, now, want string }{
		"nothing changed":       {flat("alice", bob), flat("alice", bob), ""},
		"grant removed":         {flat("alice", bob), flat("alice"), lostRight},
		"grant ended":           {flat("alice", bob), flat("alice", writes("until: 2001-01-01")), lostRight},
		"denied now":            {flat("alice", bob), flat("alice", bob, "no: {entities: [flat], access: [write], effect: deny}"), lostRight},
		"another purpose":       {flat("alice", bob), flat("alice", writes("purposes: [research]")), lostRight},
		"another network":       {flat("alice", bob), flat("alice", writes(`when: 'cidr(requester.ip, "10.9.0.0/16")'`)), lostRight},
		"its own connection":    {flat("alice", bob), flat("alice", writes(`purposes: [care], when: [requester.tls, requester.client_id == "bob-1", 'cidr(requester.ip, "10.1.0.0/16")']`)), ""},
		"the clock is against":  {flat("alice", bob), flat("alice", writes(`when: time.date < "2001-01-01"`)), ""},
		"context is unknown":    {flat("alice", bob), flat("alice", writes(`when: sensor("flat/alarm") == 1`)), ""},
		"the payload is wrong":  {flat("alice", bob), flat("alice", writes(`when: payload == "CLOSE"`)), ""},
		"a deny at some times":  {flat("alice", bob), flat("alice", bob, `no: {entities: [flat], access: [write], effect: deny, when: time.date > "2001-01-01"}`), ""},
		"another owner":         {flat("alice", bob), flat("eve", bob), otherOwner},
		"its writer owns it":    {flat("alice", bob), flat("bob"), otherOwner},
		"no owner any more":     {flat("alice", bob), flat("null", bob), otherOwner},
		"its first owner":       {flat("null", bob), flat("alice", bob), ""},
		"written by the owner":  {flat("bob"), flat("bob"), ""},
		"moved by a constraint": {flat("alice", writes("topics: [flat/door], constraints: [pseudonymize: {topic: room}]")), flat("alice", writes("topics: [flat/door]")), ""},
	} {
		t.Run(name, func(t *testing.T) {
			g, writer := guardtest.New(t, c.then), guardtest.Client("bob")
			writer.IP, writer.TLS = netip.MustParseAddr("10.1.2.3"), true
			m := write(t, g, &guard.Request{Client: writer, Purpose: "care"}, "OPEN").Store()
			g.UsePolicies(guardtest.Set(t, c.now))
			if got := withheld(g, m, 0); got != c.want {
				t.Errorf("withheld because %q, want %q", got, c.want)
			}
			if _, ok := g.Latest(m.Topic); ok != (c.want == "") || ok != (len(g.Readings().AllTopics()) == 1) {
				t.Errorf("it is the latest value: %v", ok)
			}
			if got := withheld(g, stored.Message{Message: m.Message}, 0); got != "" {
				t.Errorf("without an origin it is withheld because %q", got)
			}
			if g.UsePolicies(guardtest.Set(t, c.then)); withheld(g, m, 0) != "" || withheld(g, m, time.Hour) != "it has expired" {
				t.Error("undoing the reload must bring it back, until it expires")
			}
		})
	}
}

func TestOnlyARemovedLoginTakesItsMessagesAlong(t *testing.T) {
	g := guardtest.New(t, flat("alice"))
	g.UseAccounts(accounts(t, testkit.Passwords("alice")))
	alice, err := g.Authenticate(eval.Client{}, "alice", []byte(testkit.Password("alice")))
	if err != nil {
		t.Fatal(err)
	}
	byPassword := write(t, g, &guard.Request{Client: alice}, "1").Store()
	byCertificate := write(t, g, &guard.Request{Client: guardtest.Client("alice")}, "2").Store()
	byUpstream := write(t, g, &guard.Request{Client: &guard.Client{Trusted: true}}, "3").Store()
	if len(byPassword.Writer) > 48 || byUpstream.Writer != "" {
		t.Errorf("the writers take %d and %d bytes", len(byPassword.Writer), len(byUpstream.Writer))
	}

	g.UseAccounts(accounts(t, testkit.PasswordLine("alice", "changed")))
	if got := withheld(g, byPassword, 0); got != "" {
		t.Errorf("after a change of password: %s", got)
	}
	g.UseAccounts(accounts(t, testkit.Passwords("bob")))
	if got := withheld(g, byPassword, 0) + withheld(g, byCertificate, 0) + withheld(g, byUpstream, 0); got != "its writer's login was removed" {
		t.Errorf("after the removal: %q", got)
	}
	byPassword.Writer = "\xff"
	if withheld(g, byPassword, 0) == "" {
		t.Error("a writer that does not decode passed")
	}
}
