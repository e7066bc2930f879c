package bridge

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

func TestSendsAheadAndResendsInOrder(t *testing.T) {
	s := newScript(t, plain311)
	for i := range maxInFlight + 1 {
		s.link.add("a", strconv.Itoa(i), 1)
	}
	s.accept(false)
	first := s.expectMessage("0")
	for i := 1; i < maxInFlight; i++ {
		s.expectMessage(strconv.Itoa(i))
	}
	s.expectNothing()
	s.send(mqtt.TypePuback, first.MessageID)
	s.expectMessage(strconv.Itoa(maxInFlight))

	s.accept(true)
	for i := 1; i <= maxInFlight; i++ {
		s.send(mqtt.TypePuback, s.expectMessage(strconv.Itoa(i)).MessageID)
	}
	s.await("an empty backlog", func(st Status) bool { return st.Backlog == 0 && st.Sent == maxInFlight+1 })
}

func TestAcknowledgesInOrderAndOnlyWhatIsSafe(t *testing.T) {
	s := newScript(t, plain311, "#")
	s.accept(false)
	disk := must(store.OpenJournal(must(s.dir.DB("sessions")), s.options.Log, nil))
	defer disk.Close()
	disk.Atomically(func() { // holds the commit back
		disk.Put("key", nil)
		s.link.setTicket(disk.Tail())
		s.publish(1, "a", "needs the disk", 1)
		s.expectLocal("needs the disk")
		s.link.setTicket(store.Ticket{})
		s.publish(2, "a", "does not", 1)
		s.expectLocal("does not")
		s.expectNothing()
	})
	if first, second := next[*packets.PubackPacket](s), next[*packets.PubackPacket](s); first.MessageID != 1 || second.MessageID != 2 {
		t.Errorf("acknowledged %d, then %d", first.MessageID, second.MessageID)
	}

	s.link.setTicket(store.Refused(errors.New("disk full")))
	s.publish(3, "a", "unsaved", 2)
	s.expectLocal("unsaved")
	next[*packets.DisconnectPacket](s)
	s.await("the cause", func(st Status) bool { return strings.Contains(st.Error, "disk full") })
	s.link.setTicket(store.Ticket{})
	s.accept(true)
	s.publish(3, "a", "unsaved", 2)
	s.expectLocal("unsaved")
	next[*packets.PubrecPacket](s)
}

func TestQoS2AndTheClientIDSurviveARestart(t *testing.T) {
	s := newScript(t, plain311, "in")
	s.accept(false)
	clientID := s.clientID
	s.link.add("out", "1", 2)
	id := s.expectMessage("1").MessageID
	s.publish(7, "in", "once", 2)
	s.expectLocal("once")
	next[*packets.PubrecPacket](s)

	s.restart()
	if again := s.expectMessage("1").MessageID; again != id || s.clientID != clientID || len(clientID) > 23 {
		t.Errorf("packet %d of %q came again as %d of %q", id, clientID, again, s.clientID)
	}
	s.send(mqtt.TypePubrec, id)
	next[*packets.PubrelPacket](s)

	s.restart()
	s.send(mqtt.TypePubcomp, next[*packets.PubrelPacket](s).MessageID)
	s.publish(7, "in", "once", 2)
	next[*packets.PubrecPacket](s)
	s.send(mqtt.TypePubrel, 7)
	next[*packets.PubcompPacket](s)
	s.publish(7, "in", "another", 2)
	s.expectLocal("another")
	s.await("an empty backlog", func(st Status) bool { return st.Backlog == 0 })
}

func TestNothingOvertakesQoS2OnItsTopic(t *testing.T) {
	s := newScript(t, plain311)
	s.accept(false)
	s.link.add("a", "1", 2)
	s.link.add("a", "2", 1)
	s.send(mqtt.TypePubrec, s.expectMessage("1").MessageID)
	id := next[*packets.PubrelPacket](s).MessageID
	s.expectNothing()
	s.send(mqtt.TypePubcomp, id)
	s.expectMessage("2")
}

func TestSuppressesEchoesAlsoAtTheBridgeLevelAndAfterARestart(t *testing.T) {
	for _, level := range []protocol{plain311, bridge311} {
		s := newScript(t, level, "#")
		s.accept(false)
		for range 3 {
			s.link.add("a", "on", 0)
			s.expectMessage("on")
		}
		s.publish(0, "a", "on", 0)
		s.publish(0, "a", "marker", 0)
		s.expectLocal("marker")
		s.restart()
		for _, payload := range []string{"on", "on", "on", "end"} {
			s.publish(0, "a", payload, 0)
		}
		s.expectLocal("on")
		s.expectLocal("end")
	}
}

func TestLearnsThatAnUnknownBrokerHonoursTheBridgeLevel(t *testing.T) {
	s := newScript(t, bridge311, "#")
	s.accept(false)
	s.link.add("a", "on", 0)
	s.expectMessage("on")
	s.await("the verdict", func(Status) bool {
		return s.bridge.echoes.absent.Load() && len(s.bridge.echoes.encode()) == 0
	})
	s.publish(0, "a", "on", 0)
	s.expectLocal("on")
}

func TestTheRestOfAnInterruptedReplayIsNotNews(t *testing.T) {
	s := newScript(t, bridge311, "#")
	s.accept(false, func() { s.retain(1, "a", "held") })
	s.expectLocal("held")
	s.await("the connection", func(st Status) bool { return st.Connected })

	// In an ordinary queue, an equal message is another message.
	s.mute = true
	s.accept(true, func() { s.retain(2, "a", "held") })
	s.expectLocal("held")
	next[*packets.PubackPacket](s)
	next[*packets.SubscribePacket](s)

	s.mute = false
	s.accept(true, func() { s.retain(3, "a", "held") }, func() { s.retain(4, "b", "new") })
	s.expectLocal("new")
}

func TestSkipsTheMessageThatTheBrokerHangsUpOn(t *testing.T) {
	s := newScript(t, plain311)
	for _, m := range [][2]string{{"good", "first"}, {"bad", "poison"}, {"bad", "poison too"}, {"bad", "small"}} {
		s.link.add(m[0], m[1], 1)
	}
	s.accept(false)
	for _, payload := range []string{"first", "poison", "poison too", "small"} {
		s.expectMessage(payload)
	}
	s.accept(true)
	s.send(mqtt.TypePuback, s.expectMessage("first").MessageID)
	for range maxHangUps {
		s.expectMessage("poison")
		s.accept(true)
	}
	s.send(mqtt.TypePuback, s.expectMessage("small").MessageID)
	s.await("the counts", func(st Status) bool { return st.Backlog == 0 && st.Sent == 2 && st.Skipped == 2 })
}

func TestFallsBackFromQoS2(t *testing.T) {
	s := newScript(t, plain311)
	s.link.add("a", "1", 2)
	s.accept(false)
	p := s.expectMessage("1")
	for ; p.Qos == 2; p = s.expectMessage("1") {
		s.accept(true)
	}
	s.send(mqtt.TypePuback, p.MessageID)
	s.link.add("a", "2", 2)
	if qos := s.expectMessage("2").Qos; qos != 1 {
		t.Errorf("the next message has QoS %d", qos)
	}
}

func TestARefusedSubscriptionShowsAndStopsNothingElse(t *testing.T) {
	s := newScript(t, plain311, "closed/#", "open/#")
	s.refuse = "closed/#"
	s.accept(false)
	s.await("the refusal", func(st Status) bool { return st.Connected && strings.Contains(st.Error, `"closed/#" was refused`) })
	s.publish(0, "open/a", "1", 0)
	s.expectLocal("1")
}

func TestStartRefuses(t *testing.T) {
	url := []string{"tcp://127.0.0.1:1"}
	for want, u := range map[string]config.Upstream{
		"not in the URL":      {URL: []string{"tcp://guard:swordfish@127.0.0.1:1"}},
		"not a URL":           {URL: []string{"tcp://guard:swordfish%@127.0.0.1:1"}},
		"starts with tcp://":  {URL: []string{"http://127.0.0.1:1"}},
		"upstream.tls.ca":     {URL: url, TLS: &config.UpstreamTLS{CA: "bridge_test.go"}},
		"upstream.tls.cert":   {URL: url, TLS: &config.UpstreamTLS{Cert: "absent"}},
		"shared subscription": {URL: url, Topics: []config.UpstreamTopic{{Filter: "$share/g/#"}}},
	} {
		_, err := Start(Options{Upstream: u})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "swordfish") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnOpenReleaseGoesBeforeAnOlderMessage(t *testing.T) {
	s := newScript(t, plain311)
	s.accept(false)
	s.link.add("a", "1", 2)
	s.link.add("b", "2", 2)
	s.expectMessage("1")
	id := s.expectMessage("2").MessageID
	s.send(mqtt.TypePubrec, id)
	next[*packets.PubrelPacket](s)

	s.restart()
	if got := next[*packets.PubrelPacket](s).MessageID; got != id {
		t.Errorf("released %d, want %d", got, id)
	}
	s.send(mqtt.TypePubcomp, id)
	s.expectMessage("1")
	s.await("one message left", func(st Status) bool { return st.Backlog == 1 })
	s.expectNothing()
}
