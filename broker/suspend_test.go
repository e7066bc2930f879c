package broker

import (
	"path/filepath"
	"testing"

	"github.com/mqttguard/mqttguard/policy"
)

func TestAnOwnersFileHoldsUpNeitherARevocationNorAStart(t *testing.T) {
	r := newRig(t, bobReads("")+"situations:\n  always: {when: time.clock >= \"00:00\"}\n")
	shares := func(when string) string {
		return "owner: alice\npolicies:\n  eve: {topics: '#', when: [requester.name == \"eve\"" + when + "]}\n"
	}
	path := filepath.Join(r.cfg.Policies, "alice.yaml")
	r.use(path, shares(", situation.always"))

	r.usePolicies(entities)
	r.waitLog("suspended")
	r.restart()
	alice, bob, eve := r.connect("alice"), r.connect("bob").Subscribe("#", 0), r.connect("eve").Subscribe("#", 0)
	alice.Publish("alice/a", "private", 1)
	bob.ExpectSilence()
	eve.ExpectSilence()

	// Another owner can still save hers meanwhile.
	if err := r.engine.ReloadFile(policy.File{Path: filepath.Join(r.cfg.Policies, "eve.yaml"), Data: []byte("owner: eve"), Owner: "eve"}); err != nil {
		t.Error(err)
	}
	r.use(path, shares(""))
	alice.Publish("alice/a", "shared", 1)
	eve.Expect("shared")
}
