package guard_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
)

func TestErasedReadingsAreInNoAverageOrWindow(t *testing.T) {
	const policies = `
      p: {entities: heart, priority: 9, when: 'max(sensor("h/{user}/heart"), "1h") < 100', constraints: {average: {window: 1h, min_samples: 1}}},
      q: {entities: heart, priority: 1}`
	// An erasure from another node can come after a newer value.
	for _, newer := range []string{"", "70"} {
		synctest.Test(t, func(t *testing.T) {
			g := guardtest.New(t, hearts("", policies))
			live(t, g, "180")
			e := erasure.Erasure{Owner: "ann", Topics: "h/#", At: time.Now()}
			if time.Sleep(time.Second); newer != "" {
				live(t, g, newer)
			}
			if err := g.EraseContext(e); err != nil {
				t.Fatal(err)
			}
			if _, kept := g.Latest(heart); kept != (newer != "") {
				t.Errorf("with the newer value %q, a value is kept: %v", newer, kept)
			}
			live(t, g, "40")
			if got := string(live(t, g, "80").Payload); got != "60" {
				t.Errorf("with the newer value %q, bob gets %s", newer, got)
			}
		})
	}
}
