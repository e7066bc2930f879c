package broker

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestANewPolicyGovernsTheNextMessage(t *testing.T) {
	r := newRig(t, entities)
	alice, bob := r.connect("alice"), r.connect("bob").Subscribe("#", 0)
	for _, step := range []struct{ policies, want string }{
		{entities, ""}, {bobReads(""), "87.5"}, {bobReads("round: {step: 10}"), "90"}, {entities, ""},
	} {
		r.usePolicies(step.policies)
		alice.Publish("alice/a", "87.5", 1)
		if step.want != "" {
			bob.Expect(step.want)
		}
		bob.ExpectSilence()
	}
}

func TestAQueuedMessageRevealsNoMoreThanEitherDecision(t *testing.T) {
	const byTen = "round: {field: v, step: 10}"
	for name, c := range map[string]struct{ first, second, want string }{
		"revoked":             {bobReads(""), entities, ""},
		"granted later":       {entities, bobReads(""), ""},
		"narrowed":            {bobReads(""), bobReads(byTen), `{"v":90,"w":1}`},
		"widened":             {bobReads(byTen), bobReads(""), `{"v":90,"w":1}`},
		"both constrain":      {bobReads(byTen), bobReads("keep: [v]"), `{"v":90}`},
		"filter sees exactly": {bobReads(byTen), bobReads("range: {field: v, min: 89}"), ""},
		"pseudonym too late":  {bobReads(""), bobReads("pseudonymize: {topic: user}"), ""},
		"average undoes":      {bobReads(byTen), bobReads("average: {field: v, window: 1h, min_samples: 1}"), ""},
		"throttled only once": {bobReads("throttle: {every: 1h}"), bobReads("throttle: {every: 1h}") + "# changed", `{"v":87.5,"w":1}`},
	} {
		t.Run(name, func(t *testing.T) {
			acrossRestarts(t, c.first, func(r *rig, pause func()) {
				r.connect("bob", raw.Session("c")).Subscribe("#", 1).Leave()
				r.connect("alice").Publish("alice/a", `{"v":87.5,"w":1}`, 1)
				r.usePolicies(c.second)
				pause()
				bob := r.connect("bob", raw.Session("c"))
				if c.want != "" {
					bob.Take(c.want)
				}
				bob.ExpectSilence()
			})
		})
	}
}

func TestARevokedMessageIsNotSentAgain(t *testing.T) {
	r := newRig(t, bobReads(""))
	bob := r.connect("bob", raw.Session("c")).Subscribe("#", 2)
	r.connect("alice").Publish("alice/a", "one", 1)
	r.connect("alice").Publish("alice/a", "two", 2)
	bob.Expect("one")
	id := bob.Expect("two").PacketID
	bob.Cut()
	r.usePolicies(entities)
	bob = r.connect("bob", raw.Session("c"))
	same(t, "the id that is freed", raw.Next[*packets.Pubrel](bob).PacketID, id)
	bob.ExpectSilence()
}

func TestAWillIsDecidedWhenItFires(t *testing.T) {
	bobWrites := bobReads("") + "    access: write\n"
	r := newRig(t, bobWrites)
	alice, early := r.connect("alice").Subscribe("#", 0), r.connect("bob", raw.Will("alice/a", "revoked", 0))
	r.usePolicies(entities)
	early.Cut()
	late := r.connect("bob", raw.Will("alice/a", "granted", 0))
	r.usePolicies(bobWrites)
	late.Cut()
	alice.Expect("granted")
}

func TestASharedSubscriptionChoosesAmongTheAllowed(t *testing.T) {
	r := newRig(t, bobReads("range: {max: 4}"))
	eve := r.connect("eve").Subscribe("$share/g/#", 1)
	r.connect("alice", raw.Session("absent")).Subscribe("$share/g/#", 1).Leave()
	alice, bob := r.connect("alice").Subscribe("$share/g/#", 1), r.connect("bob").Subscribe("$share/g/#", 1)
	publisher := r.connect("alice")
	for _, value := range "1234567" {
		publisher.Publish("alice/a", string(value), 1)
	}
	for _, value := range "1234567" { // bob gets less, so he takes no turn from her
		alice.Take(string(value))
	}
	for _, value := range "1234" {
		bob.Take(string(value))
	}
	bob.ExpectSilence()
	eve.ExpectSilence()
	alice.Leave()
	publisher.Publish("alice/a", "8", 1)
	r.connect("alice", raw.Session("absent")).Take("8")
}

func TestWildcardsDoNotReachReservedTopics(t *testing.T) {
	r := newRig(t, entities+`  reserved: {topics: ["$app/#"], owner: alice}`)
	alice := r.connect("alice").Subscribe("$share/g/#", 0).Subscribe("$purpose2/#", 0).Subscribe("+/a", 0)
	alice.Retain("$app/a", "x")
	alice.Subscribe("#", 0).ExpectSilence()
	alice.Subscribe("$app/#", 0).Expect("x")
}

func TestAPseudonymCannotBeTiedToAName(t *testing.T) {
	r := newRig(t, bobReads("throttle: {every: 1h}, pseudonymize: {topic: user}"))
	byName, bob := r.connect("bob").Subscribe("alice/a", 1), r.connect("bob")
	bob.TrySubscribe(packets.SubOptions{Topic: "alice/#", QoS: 1}, &packets.Properties{SubscriptionIdentifier: new(1)})
	bob.Subscribe("+/a", 0)
	r.connect("alice").Post(&packets.Publish{
		Topic: "alice/a", Payload: []byte("1"), QoS: 1, Properties: &packets.Properties{ResponseTopic: "alice/reply", CorrelationData: []byte("alice")},
	})
	if p := bob.Expect("1"); strings.Contains(p.String(), "alice") || p.QoS != 0 || p.Properties.SubscriptionIdentifier != nil || len(p.Properties.CorrelationData) > 0 {
		t.Errorf("the message gives its owner away: %v", p)
	}
	byName.ExpectSilence()
}

func TestAChangedLoginEndsItsConnections(t *testing.T) {
	r := newRig(t, bobReads("")+"    access: [read, write]\n")
	alice, eve := r.connect("alice").Subscribe("#", 0), r.connect("eve")
	bob := r.connect("bob", raw.Will("alice/a", "from beyond", 0))
	r.use(r.cfg.PasswordFile, testkit.Passwords("alice")+testkit.PasswordLine("eve", "new"))
	bob.ExpectDisconnect(0x87)
	eve.ExpectDisconnect(0x87)
	alice.ExpectSilence()
	same(t, "the old password's answer", raw.Try(t, r.address, "eve").Connack.ReasonCode, 0x86)
}

func TestABrokenFileKeepsEverythingAsItWas(t *testing.T) {
	r := newRig(t, bobReads(""))
	bob := r.connect("bob").Subscribe("#", 0)
	testkit.WriteFile(t, filepath.Join(r.cfg.Policies, "test.yaml"), "polices: {}")
	testkit.WriteFile(t, r.cfg.PasswordFile, testkit.Passwords("alice"))
	if err := r.Reload(); err == nil || !strings.Contains(err.Error(), `did you mean "policies"`) {
		t.Errorf("Reload returns %v", err)
	}
	r.connect("alice").Publish("alice/a", "still", 1)
	bob.Expect("still")
}

func TestFilesReloadByThemselves(t *testing.T) {
	must := func(t *testing.T, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// mount lays a folder out as Kubernetes does, and swaps it in one step.
	mount := func(t *testing.T, dir, version, text string) {
		testkit.WriteFile(t, filepath.Join(dir, version, "test.yaml"), text)
		must(t, os.Symlink(version, filepath.Join(dir, "..data_tmp")))
		must(t, os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	}
	for name, change := range map[string]func(t *testing.T, dir string){
		"written in place": func(t *testing.T, dir string) {
			must(t, os.WriteFile(filepath.Join(dir, "test.yaml"), []byte(bobReads("")), 0o600))
		},
		"renamed into place": func(t *testing.T, dir string) { testkit.WriteFile(t, filepath.Join(dir, "test.yaml"), bobReads("")) },
		"in a new folder": func(t *testing.T, dir string) {
			testkit.WriteFile(t, filepath.Join(dir, "a/b/more.yml"), strings.TrimPrefix(bobReads(""), entities))
		},
		"behind a symlink": func(t *testing.T, dir string) { mount(t, dir, "..2", bobReads("")) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, entities, func(r *rig) {
				r.cfg.Policies = t.TempDir()
				mount(t, r.cfg.Policies, "..1", entities)
				must(t, os.Symlink("..data/test.yaml", filepath.Join(r.cfg.Policies, "test.yaml")))
			})
			bob := r.connect("bob").Subscribe("#", 0)
			change(t, r.cfg.Policies)
			r.waitLog("msg=reloaded")
			r.connect("alice").Publish("alice/a", "x", 1)
			bob.Expect("x")
		})
	}
}

func TestCertificatesReload(t *testing.T) {
	dir := t.TempDir()
	files := &config.TLS{Cert: filepath.Join(dir, "cert"), Key: filepath.Join(dir, "key"), ClientCA: filepath.Join(dir, "ca")}
	install := func(ca *testkit.CA, trusted string) {
		pair := ca.Issue("server")
		testkit.WriteFile(t, files.Cert, pair.Cert)
		testkit.WriteFile(t, files.Key, pair.Key)
		testkit.WriteFile(t, files.ClientCA, trusted)
	}
	old, next := testkit.NewCA(t), testkit.NewCA(t)
	install(old, old.PEM+next.PEM)
	r := newRig(t, entities, func(r *rig) { r.cfg.Listeners[0].TLS = files })
	dropped := testkit.Connect(t, r.address, testkit.Options{TLS: old.ClientTLS(old.Issue("alice"))})
	kept := testkit.Connect(t, r.address, testkit.Options{TLS: old.ClientTLS(next.Issue("alice"))}).Subscribe("#")

	install(next, next.PEM)
	dropped.WaitClosed()
	if err := r.Reload(); err != nil {
		t.Fatal(err)
	}
	testkit.Connect(t, r.address, testkit.Options{TLS: next.ClientTLS(next.Issue("alice"))}).Publish("alice/a", "x")
	kept.Expect("alice/a", "x")
}

func TestATopicThatAPseudonymMakesTooLongIsWithheld(t *testing.T) {
	r := newRig(t, bobReads("pseudonymize: {topic: user}"))
	bob := r.connect("bob").Subscribe("#", 0)
	r.connect("eve").Publish("eve/"+strings.Repeat("x", 65535-4), "x", 1)
	bob.ExpectSilence()
}

func TestReadersUnderOnePolicyShareOnlyWhatIsCommon(t *testing.T) {
	const everyone = entities + "policies: {all: {entities: [own], constraints: [%s]}}"
	r := newRig(t, fmt.Sprintf(everyone, "round: {step: 10}"))
	alice, bob, eve := r.connect("alice"), r.connect("bob").Subscribe("#", 0), r.connect("eve").Subscribe("#", 0)
	alice.Send(&packets.Publish{Topic: "alice/a", Payload: []byte("87")}, &packets.Publish{Topic: "alice/a", Payload: []byte("12")})
	for _, want := range []string{"90", "10"} {
		bob.Expect(want)
		eve.Expect(want)
	}
	r.usePolicies(fmt.Sprintf(everyone, "pseudonymize: {topic: user}"))
	alice.Publish("alice/a", "x", 1)
	if name := bob.Expect("x").Topic; name == eve.Expect("x").Topic {
		t.Errorf("both know her as %s", name)
	}
}
