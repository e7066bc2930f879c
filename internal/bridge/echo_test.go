package bridge

import (
	"strconv"
	"testing"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

func TestEchoesAreCounted(t *testing.T) {
	e, m := newEchoes(), &mqtt.Message{Topic: "a", Payload: []byte("bc")}
	e.expect(m)
	e.expect(m)
	if e.take(&mqtt.Message{Topic: "ab", Payload: []byte("c")}) {
		t.Error("another message was taken for the echo")
	}
	restored := newEchoes()
	if err := restored.load(e.encode()); err != nil {
		t.Fatal(err)
	}
	for _, e := range []*echoes{e, restored} {
		if got := [...]bool{e.take(m), e.take(m), e.take(m)}; got != [...]bool{true, true, false} {
			t.Errorf("took %v", got)
		}
	}
}

func TestEchoesAreBounded(t *testing.T) {
	e, m := newEchoes(), &mqtt.Message{Topic: "a"}
	e.expect(m)
	for range 2 * generationTicks {
		e.tick()
	}
	if e.take(m) {
		t.Error("an echo is awaited for ever")
	}
	for i := range 2*generationSize + 1 {
		e.expect(&mqtt.Message{Topic: strconv.Itoa(i)})
	}
	if n := len(e.current) + len(e.previous); n > 2*generationSize {
		t.Errorf("%d echoes are awaited", n)
	}
}
