package hooks

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	mochi "github.com/mochi-mqtt/server/v2"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

func TestInitNamesWhatIsWrong(t *testing.T) {
	r := newRig(t, "  broken: {entities: [nowhere]}\n")
	r.server = mochi.New(&mochi.Options{Logger: r.logger()}) // not serving, as hooks are added before that
	other := mochi.New(&mochi.Options{Logger: r.logger()})
	for _, c := range []struct {
		options any
		want    string
	}{
		{nil, "needs &hooks.HookOptions"},
		{HookOptions{Server: r.server, Config: r.cfg}, "needs &hooks.HookOptions"},
		{&HookOptions{Server: r.server}, "needs &hooks.HookOptions"},
		{&HookOptions{Server: other, Config: r.cfg}, "not the server"},
		{&HookOptions{Server: r.server, Config: r.cfg}, "nowhere"},
	} {
		if err := r.server.AddHook(new(Hook), c.options); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
	r = newRig(t, "").hooked()
	if err := theHook(r); err == nil || !strings.Contains(err.Error(), "already") {
		t.Errorf("adding a second hook gives %v", err)
	}
}

func TestAnotherUserCannotTakeOrWipeASession(t *testing.T) {
	r := newRig(t, exact).hooked()
	alice, bob := r.connect("alice"), r.resume().Subscribe(temp)
	refused := func() {
		t.Helper()
		for _, version := range []testkit.Version{testkit.MQTT311, testkit.MQTT5} {
			for _, persistent := range []bool{true, false} {
				if _, err := testkit.Dial(t, r.address, testkit.Options{User: "eve", ClientID: "phone", Version: version, Persistent: persistent}); err == nil {
					t.Fatalf("eve got bob's client id under %s", version)
				}
			}
		}
	}
	refused()
	alice.Publish(temp, "1")
	bob.Expect(temp, "1")
	bob.Close()
	alice.Publish(temp, "2")
	refused()
	if bob = r.resume(); bob.Next().Payload != "2" { // his first acknowledgement may have been too late
		bob.Expect(temp, "2")
	}
	same(t, "the program's own id", raw.Try(t, r.address, "", raw.Session(mochi.InlineClientId)).Connack.ReasonCode, 0x87)
}

func TestTakeoverKeepsOrEndsTheSession(t *testing.T) {
	r := newRig(t, exact).hooked()
	alice, first := r.raw("alice"), r.raw("bob", raw.Session("phone")).Subscribe("#", 1)
	alice.Publish(temp, "1", 1)
	first.Expect("1")
	second := r.raw("bob", raw.Session("phone"))
	second.Expect("1")
	alice.Publish(temp, "2", 1)
	second.Expect("2")

	fresh := r.raw("bob", func(c *packets.Connect) { c.ClientID = "phone" }).Subscribe("end", 0)
	alice.Publish(temp, "3", 1)
	alice.Publish("end", "end", 0)
	fresh.Expect("end")
	same(t, "the bytes still queued", r.hook.queuedBytes.Load(), 0)
}

func TestASlowReaderStallsNobody(t *testing.T) {
	r := newRig(t, exact)
	r.cfg.Limits.MaxQueuedMessages = 100
	r.hooked()
	stalled := r.raw("bob").Subscribe(temp, 1)
	defer stalled.Close()
	alice, reader := r.raw("alice"), r.raw("bob").Subscribe(temp, 1)
	filler := strings.Repeat("x", 256<<10) // in all, far more than sockets hold
	for i := range 128 {
		alice.Publish(temp, fmt.Sprint(i, filler), 1)
		reader.Take(fmt.Sprint(i, filler))
	}
	r.waitLog("the queue is full")
}

func TestPacketIDsOfBothDirectionsStayApart(t *testing.T) {
	r := newRig(t, exact).hooked()
	bob := r.raw("bob", raw.Session("phone")).Subscribe(temp, 2)
	r.raw("alice").Publish(temp, "1", 2)
	id := bob.Expect("1").PacketID
	bob.Send(&packets.Publish{Topic: "home/bob/a", QoS: 1, PacketID: id, Properties: new(packets.Properties)})
	same(t, "PUBACK", raw.Next[*packets.Puback](bob).ReasonCode < 0x80, true)
	bob.Cut()
	r.raw("bob", raw.Session("phone")).Take("1")
}

func TestAMessageTooLargeForItsReaderFreesItsPlace(t *testing.T) {
	r := newRig(t, exact).hooked()
	bob := r.raw("bob", raw.ReceiveMaximum(1), func(c *packets.Connect) { c.Properties.MaximumPacketSize = new(uint32(100)) }).Subscribe(temp, 1)
	alice := r.connect("alice")
	alice.Publish(temp, strings.Repeat("x", 200))
	alice.Publish(temp, "small")
	bob.Take("small")
}

func TestLimitsOnSubscriptions(t *testing.T) {
	r := newRig(t, "")
	r.cfg.Limits.MaxSubscriptions = 2
	bob := r.hooked().raw("bob").Subscribe("a", 0).Subscribe("b", 0).Subscribe("a", 1)
	same(t, "one too many", bob.TrySubscribe(packets.SubOptions{Topic: "c"}, nil), 0x97)
	same(t, "a misplaced wildcard", bob.TrySubscribe(packets.SubOptions{Topic: "a+"}, nil), 0x8f)
}

func TestServerValuesNeedAPolicy(t *testing.T) {
	const version = "$SYS/broker/version"
	r := newRig(t, "")
	r.writePolicies(strings.Replace(entities, "entities:\n", "entities:\n  sys: {topics: [\""+version+"\"], owner: null}\n", 1) +
		`  sys: {entities: [sys], when: requester.name == "bob"}`)
	r.sysInterval = 1
	r.hooked()
	eve, bob := r.connect("eve").Subscribe("$SYS/#", "end"), r.connect("bob").Subscribe("$SYS/#")
	seenRetained := map[bool]bool{}
	testkit.Eventually(t, "the retained value and a live one", func() bool {
		seenRetained[bob.Expect(version, mochi.Version).Retain] = true
		return len(seenRetained) == 2
	})
	nothingMore(eve, eve)
}

func TestActivityIsRecorded(t *testing.T) {
	r := newRig(t, forResearch).hooked()
	alice, bob, eve := r.connect("alice"), r.connect("bob").Subscribe("$purpose/research/"+temp), r.connect("eve").Subscribe("#")
	alice.Publish(temp, "21.4")
	bob.Expect(temp, "20")
	nothingMore(alice, eve)
	r.stop()
	record := r.hooked().hook.engine.Activity
	for requester, want := range map[string]string{"bob": "constrained research", "eve": "denied "} {
		entries, _, err := record.Activity(audit.Query{Owner: "alice", Requester: requester, Limit: 10})
		if err != nil || len(entries) != 1 || entries[0].Count != 1 || string(entries[0].Outcome)+" "+entries[0].Purpose != want {
			t.Errorf("%s has %+v (error %v), want one that is %s", requester, entries, err, want)
		}
	}
}

func TestContextOutlivesTheServer(t *testing.T) {
	r := newRig(t, `  emergency: {entities: [own], when: 'sensor("home/alice/pulse") > 150'}`).hooked()
	r.connect("alice").Publish("home/alice/pulse", "160")
	r.stop()
	bob := r.hooked().connect("bob").Subscribe(temp)
	r.connect("alice").Publish(temp, "21.4")
	bob.Expect(temp, "21.4")
}

func TestContextFromInfluxDB(t *testing.T) {
	influx := testkit.InfluxDB(t)
	influx.Write("weather temp=35")
	r := newRig(t, "  heat: {entities: [own], when: context.outdoor > 30}")
	r.cfg.InfluxDB = &config.InfluxDB{
		URL: influx.URL, Database: testkit.InfluxDatabase, Username: testkit.InfluxUser, Password: testkit.InfluxPassword,
		Sources: map[string]config.Source{"outdoor": {Query: `SELECT last("temp") FROM "weather"`, Every: time.Second}},
	}
	alice, bob := r.hooked().connect("alice"), r.connect("bob").Subscribe(temp)
	testkit.Eventually(t, "a message under InfluxDB's value", func() bool {
		alice.Publish(temp, "21.4")
		_, arrived := bob.Poll(50 * time.Millisecond)
		return arrived
	})
}
