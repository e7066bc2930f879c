package delivery

import (
	"slices"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// publisher.publish checks no text, so it stores what data format 1 could.
func TestStoredControlCharactersAreNeverSent(t *testing.T) {
	h, _ := openHub(t, guardtest.New(t, alicesFlat), guardtest.DB(t))
	alice := publisher{hub: h, client: guardtest.Client("alice")}
	defer alice.flush()
	publishAll := func(payload string, retain bool) {
		for _, m := range []mqtt.Message{
			{Topic: "flat/a\tb"},
			{Topic: "flat/b", Properties: &mqtt.Properties{User: []mqtt.UserProperty{{Key: "note", Val: "a\nb"}}}},
			{Topic: "flat/c"},
		} {
			m.Payload, m.QoS, m.Retain, m.Time = []byte(payload+" "+m.Topic), 1, retain, time.Now()
			alice.publish(&m, "", unacknowledged)
		}
	}
	publishAll("retained", true)
	l := linkAs(t, h, "")
	publishAll("queued", false)
	if got, want := backlog(l), []string{"retained flat/c", "queued flat/c"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if dropped := h.Stats().Dropped[BadTopic]; dropped != 2 {
		t.Errorf("%d were dropped from the queue; the retained ones must not even enter it", dropped)
	}

	will := &mqtt.Will{Message: mqtt.Message{Topic: "flat/will\t", Payload: []byte("x"), Retain: true}}
	dueWill{session: l.session, client: alice.client, will: will}.publish()
	if _, published := h.retained.Get(will.Message.Topic); published {
		t.Error("a stored will was published")
	}
}
