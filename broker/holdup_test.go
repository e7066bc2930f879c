package broker

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// bystander returns a function that sends one of eve's messages through the broker and back to her.
func (r *rig) bystander() (roundTrip func()) {
	reader, writer := r.connect("eve").Subscribe("eve/#", 0), r.connect("eve")
	return func() {
		writer.Publish("eve/a", "passes", 1)
		reader.Expect("passes")
	}
}

func TestASlowConstraintHoldsUpNoOtherConnection(t *testing.T) {
	const stuck = 20
	var entered atomic.Int64
	gate := make(chan struct{})
	slow := constraint.Kind{Name: "slow", New: func([]byte) (constraint.Func, error) {
		return func(m constraint.Message) ([]byte, error) {
			entered.Add(1)
			<-gate
			return m.Payload, nil
		}, nil
	}}
	r := newRig(t, "entities:\n  own: {topics: [\"{user}/#\"], owner: \"{user}\"}\npolicies:\n  slowly: {topics: [alice/#], constraints: [slow: {}]}\n",
		func(r *rig) { r.options.Constraints = []constraint.Kind{slow} })
	release := sync.OnceFunc(func() { close(gate) })
	defer release()
	roundTrip, bob := r.bystander(), r.connect("bob").Subscribe("alice/#", 0)
	for n := range stuck {
		alice := r.connect("alice")
		alice.ExpectSilence()
		alice.Send(&packets.Publish{Topic: fmt.Sprint("alice/", n), Payload: []byte("late")})
		roundTrip()
	}
	testkit.Eventually(t, "each message to reach the constraint", func() bool { return entered.Load() == stuck })
	roundTrip()
	bob.ExpectSilence()
	release()
	for range stuck {
		bob.Expect("late")
	}
}

func TestASlowDiskHoldsUpNoOtherConnection(t *testing.T) {
	r := newRig(t, entities)
	roundTrip, alice := r.bystander(), r.connect("alice")
	db, err := r.engine.Dir.DB("sessions")
	if err != nil {
		t.Fatal(err)
	}
	r.connect("alice", raw.Session("away")).Subscribe("alice/#", 1).Leave()
	tx, err := db.Begin(true) // no other write can begin
	if err != nil {
		t.Fatal(err)
	}
	release := sync.OnceValue(tx.Rollback)
	defer func() { _ = release() }()
	watcher := r.connect("alice").Subscribe("alice/#", 0)
	alice.Send(&packets.Publish{Topic: "alice/a", Payload: []byte("to be saved"), QoS: 1, PacketID: 1})
	watcher.Expect("to be saved")
	roundTrip()
	if err := release(); err != nil {
		t.Fatal(err)
	}
	raw.Next[*packets.Puback](alice)
}

func TestASlowPasswordHashHoldsUpNoOtherConnection(t *testing.T) {
	const slow = "slow:$argon2id$v=19$m=32768,t=16,p=1$c2FsdHNhbHRzYWx0$aGFzaGhhc2hoYXNoaGFzaA\n"
	r := newRig(t, entities, func(r *rig) {
		testkit.WriteFile(t, r.cfg.PasswordFile, testkit.Passwords("eve")+slow)
	})
	roundTrip, client := r.bystander(), raw.Dial(t, r.address)
	client.Exchange(raw.ConnectV3(4, "slow", "a"), nil)
	var answered atomic.Bool
	go func() {
		_, _ = client.Read(make([]byte, 1))
		answered.Store(true)
	}()
	trips := 0
	for ; !answered.Load(); trips++ {
		roundTrip()
	}
	if trips < 5 {
		t.Errorf("only %d messages passed while the password was checked", trips)
	}
}
