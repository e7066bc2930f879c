package hooks_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/hooks"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/sensorstate"
)

const releasedEntities = `
version: 1
entities:
  meter: {topics: ["meter/{user}"], owner: "{user}"}
`

const releasedGrant = `
policies:
  rough:
    entities: [meter]
    when: requester.name == "bob"
    constraints: [{round: {step: 10}}]
`

func releasedGuard(t *testing.T) (*hooks.Guard, *sensorstate.Store) {
	t.Helper()
	o := guardtest.Options(t)
	g := hooks.New(hooks.Options{
		Context: o.Context, Constraints: o.Constraints, Activity: o.Activity, Log: o.Log, AllowAnonymous: true, MaxFailedLogins: 1,
	})
	g.UsePolicies(guardtest.Set(t, releasedEntities+releasedGrant))
	return g, o.Context
}

func TestReleasedNamesCarryAMessage(t *testing.T) {
	g, context := releasedGuard(t)
	alice, bob := &hooks.Client{Client: eval.Client{Name: "alice"}}, &hooks.Client{Client: eval.Client{Name: "bob"}}
	m := &mqtt.Message{Topic: "meter/alice", Payload: []byte("42"), Time: time.Now()}

	var trial hooks.Trial
	trial.Open(g, &hooks.Topic{Name: m.Topic}, m, m.Time)
	if trial.Write(&hooks.Claim{Client: bob}) != nil || trial.Write(&hooks.Claim{Client: alice}) != trial.Message() {
		t.Fatal("only the owner may write")
	}
	trial.UpdateContext()
	if latest, _ := context.Latest(m.Topic); string(latest.Payload) != "42" { //nolint:staticcheck // Released programs call it.
		t.Errorf("the latest value is %q", latest.Payload)
	}
	read := &hooks.Claim{Client: bob, Filter: "meter/+"}
	decision := trial.Decide(read)
	grant := trial.Constrain(read, decision)
	if grant == nil || string(grant.Message.Payload) != "40" || !hooks.Outranks(decision, eval.Decision{}) {
		t.Fatalf("bob got %+v", grant)
	}
	trial.Record(read, grant)
	owed := trial.Owe(read, grant)
	trial.Close()

	var review hooks.Review
	if !g.Review(&review, bob, &owed, time.Now()) || string(owed.Allowed.Payload) != "40" || owed.Size() == 0 {
		t.Fatalf("the waiting message became %+v", owed.Allowed)
	}
	review.Record()
	if got := g.Fetch(bob.Client, "", m); string(got.Payload) != "40" {
		t.Errorf("Fetch gave %q", got.Payload)
	}
	g.UsePolicies(guardtest.Set(t, releasedEntities))
	if g.Review(&review, bob, &owed, time.Now()) {
		t.Error("the waiting message outlived its grant")
	}
	if reads, writes := g.Denials(); reads != 1 || writes != 1 {
		t.Errorf("%d reads and %d writes were denied, want one of each", reads, writes)
	}
}

func TestReleasedNamesLogIn(t *testing.T) {
	g, _ := releasedGuard(t)
	g.UseAccounts(nil)
	client, err := g.Authenticate(eval.Client{ClientID: "c"}, "", nil)
	if err != nil || client.ClientID != "c" || !g.StillAdmits(client) || g.AllowsPurpose(client, "care") {
		t.Errorf("the anonymous client is %+v, %v", client, err)
	}
	if stamp, err := g.Login("alice", []byte("guess"), netip.IPv6Loopback()); err == nil || g.LoginValid("alice", stamp) {
		t.Error("a login worked without an account")
	}
	if g.HasAccount("alice") || len(g.Accounts()) > 0 || !g.HasEntity("meter/alice") || g.ConstraintState() == nil {
		t.Error("the guard misreports what it holds")
	}
}
