package broker

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

func TestStoredTopicWithATabCanBeClearedAndNoOneHearsOfIt(t *testing.T) {
	const cleared, erased = "alice/a\tb", "alice/c\td"
	r := newRig(t, entities)
	r.stop()
	dir, err := store.Open(r.cfg.DataDir)
	same(t, "opening the folder", err, nil)
	db, err := dir.DB("sessions")
	same(t, "opening the sessions", err, nil)
	old := func(topic string) *mqtt.Message {
		return &mqtt.Message{Topic: topic, Payload: []byte("old"), Retain: true, Time: time.Now().Add(-time.Hour)}
	}
	_, err = delivery.ImportRetained(db, r.cfg.Limits, slog.New(slog.DiscardHandler), []*mqtt.Message{old(cleared), old(erased)})
	same(t, "storing as format 1 could", errors.Join(err, dir.Close()), nil)
	r.start()

	alice, reader := r.connect("alice"), r.connect("alice").Subscribe("#", 0)
	clearing := &packets.Publish{Topic: cleared, QoS: 1, Retain: true}
	same(t, "the answer to bob", r.connect("bob").TryPublish(clearing), byte(mqtt.NotAuthorized))
	same(t, "the answer to alice", alice.TryPublish(clearing), 0)
	same(t, "retained messages", r.hub.Stats().Retained, 1)
	same(t, "erasing", r.hub.Erase(erasure.Erasure{Owner: "alice", Topics: erased, At: time.Now()}), nil)
	same(t, "retained messages", r.hub.Stats().Retained, 0)
	reader.ExpectSilence()

	alice.Send(clearing) // there is nothing to clear now
	alice.ExpectDisconnect(byte(mqtt.TopicNameInvalid))
}
