package broker

import (
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// Each of bob's topics is open in another way while alice's heart is fast.
const whileHeartIsFast = entities + `situations:
  emergency: {when: 'sensor("{user}/heart") > 150'}
policies:
  direct: {topics: [alice/direct], when: 'requester.name == "bob" and sensor("alice/heart") > 150'}
  situation: {entities: [own], topics: ["+/situation"], when: 'requester.name == "bob" and situation.emergency'}
  unless: {topics: [alice/unless], when: requester.name == "bob"}
  calm: {effect: deny, priority: 1, topics: [alice/unless], when: 'sensor("alice/heart") <= 150'}
`

const guestReports = "  guest: {topics: [alice/heart], access: [write], when: requester.name == \"eve\"}\n"

// openToBob lists which of those topics bob gets now.
func (r *rig) openToBob() string {
	r.t.Helper()
	alice, bob := r.connect("alice"), r.connect("bob").Subscribe("#", 0)
	defer alice.Leave()
	defer bob.Leave()
	for _, name := range []string{"direct", "situation", "unless"} {
		alice.Publish("alice/"+name, name, 1)
	}
	bob.Send(&packets.Pingreq{})
	var open []string
	for {
		packet, _ := bob.Receive()
		m, ok := packet.(*packets.Publish)
		if !ok {
			return strings.Join(open, " ")
		}
		open = append(open, string(m.Payload))
	}
}

const allThree = "direct situation unless"

func TestAReadingGrantsNothingOnceItsWriterIsGone(t *testing.T) {
	r := newRig(t, whileHeartIsFast+guestReports)
	r.connect("eve").Publish("alice/heart", "200", 1)
	same(t, "what is open", r.openToBob(), allThree)
	r.usePolicies(whileHeartIsFast)
	same(t, "what is open without her grant", r.openToBob(), "")
	r.restart()
	same(t, "what is open after a restart", r.openToBob(), "")
	r.usePolicies(whileHeartIsFast + guestReports)
	same(t, "what is open once that is undone", r.openToBob(), allThree)
	r.use(r.cfg.PasswordFile, testkit.Passwords("alice", "bob"))
	same(t, "what is open without her login", r.openToBob(), "")

	r.connect("", r.device("alice")).Publish("alice/heart", "200", 1)
	r.restart()
	same(t, "what a device's reading opens", r.openToBob(), allThree)
	if err := r.accounts.devices.Revoke("alice", "sensor"); err != nil {
		t.Fatal(err)
	}
	r.recheckLogins()
	same(t, "what is open without the device", r.openToBob(), "")
}

func TestAReadingGrantsNothingAfterItsTime(t *testing.T) {
	t.Run("expiry", func(t *testing.T) {
		r, seconds := newRig(t, whileHeartIsFast), uint32(3600)
		heart := &packets.Publish{Topic: "alice/heart", Payload: []byte("200"), QoS: 1, Properties: &packets.Properties{MessageExpiry: &seconds}}
		r.connect("alice").TryPublish(heart)
		same(t, "what is open", r.openToBob(), allThree)
		seconds = 1
		r.connect("alice").TryPublish(heart)
		testkit.Eventually(t, "the reading to expire", func() bool { return r.openToBob() == "" })
	})
	t.Run("until", func(t *testing.T) {
		r := newRig(t, whileHeartIsFast+guestReports)
		r.connect("eve").Publish("alice/heart", "200", 1)
		until := time.Now().Add(500 * time.Millisecond).Format(time.RFC3339Nano)
		r.usePolicies(whileHeartIsFast + strings.Replace(guestReports, "access:", "until: "+until+", access:", 1))
		testkit.Eventually(t, "her grant to end", func() bool { return r.openToBob() == "" })
	})
}

func TestAWindowGrantsNothingWhileItHasReadingsOfALostWriter(t *testing.T) {
	over := func(length string) string {
		return strings.NewReplacer(`sensor("{user}/heart")`, `max(sensor("{user}/heart"), "`+length+`")`,
			`sensor("alice/heart")`, `max(sensor("alice/heart"), "`+length+`")`).Replace(whileHeartIsFast)
	}
	t.Run("hidden", func(t *testing.T) {
		r := newRig(t, over("1h")+guestReports+strings.NewReplacer("guest", "nurse", "eve", "bob").Replace(guestReports))
		withoutEve := over("1h") + strings.ReplaceAll(guestReports, "eve", "bob")
		r.connect("eve").Publish("alice/heart", "200", 1)
		for range 20 { // each under another client id
			r.connect("bob").Publish("alice/heart", "60", 1)
		}
		r.restart()
		same(t, "what is open", r.openToBob(), allThree)
		r.usePolicies(withoutEve)
		same(t, "what is open without her grant", r.openToBob(), "")
		r.connect("alice").Publish("alice/heart", "60", 1)
		r.restart()
		same(t, "what is open after another reading and a restart", r.openToBob(), "")
		r.usePolicies(withoutEve + strings.Replace(guestReports, "guest", "again", 1))
		same(t, "what is open once that is undone", r.openToBob(), allThree)
		r.usePolicies(withoutEve)
		r.connect("alice").Retain("alice/heart", "")
		r.connect("alice").Publish("alice/heart", "200", 1)
		same(t, "what is open after clearing", r.openToBob(), allThree)
	})
	t.Run("back", func(t *testing.T) {
		r := newRig(t, over("1s")+guestReports)
		alice := r.connect("alice")
		r.connect("eve").Publish("alice/heart", "60", 1)
		r.usePolicies(over("1s"))
		testkit.Eventually(t, "her reading to leave the window", func() bool {
			alice.Publish("alice/heart", "200", 1)
			return r.openToBob() == allThree
		})
	})
}
