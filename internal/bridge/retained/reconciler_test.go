package retained

import (
	"slices"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// published is a Local that only notes payloads.
type published []string

func (p *published) Publish(m *mqtt.Message) store.Ticket {
	*p = append(*p, string(m.Payload))
	return store.Ticket{}
}

func (*published) Keep(*mqtt.Message) store.Ticket { return store.Ticket{} }
func (*published) IsQueued(string) bool            { return false }
func (*published) Retained(string) []*mqtt.Message { return nil }

func TestAMessageThatOvertakesAProbeComesOnce(t *testing.T) {
	message := func(payload string) *mqtt.Message {
		return &mqtt.Message{Topic: "a", Payload: []byte(payload), Retain: true}
	}
	for _, arrivals := range [][]string{{"theirs", "theirs"}, {"ours", "theirs"}, {"theirs"}} {
		var got published
		r := NewReconciler(Options{Local: &got, Mirror: NewMirror(), Incoming: func(string) (byte, bool) { return 1, true }})
		r.Wrote(message("ours"))
		r.BeginProbe("a")
		for _, payload := range arrivals {
			r.Accept(message(payload))
		}
		r.EndProbe("a", true)
		again := r.GiveUp(time.Now())
		if _, known := r.mirror.get("a"); !slices.Equal(got, published{"theirs"}) || again != nil || !known {
			t.Errorf("after %q: published %q, asks again for %q, known: %v", arrivals, got, again, known)
		}
	}
}
