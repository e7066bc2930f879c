package ratelog

import (
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestRepeatsAreHeldBackAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := New(slog.New(slog.NewTextHandler(&out, nil)))
		for i := range 1000 {
			log.Warn("same", "repeated")
			log.Warn(strconv.Itoa(i), "varied")
		}
		if repeated, varied := strings.Count(out.String(), "repeated"), strings.Count(out.String(), "varied"); repeated != 1 || varied != maxPerKind {
			t.Errorf("wrote %d repeated and %d varied lines", repeated, varied)
		}
		time.Sleep(window)
		log.Warn("same", "repeated")
		if !strings.HasSuffix(out.String(), "msg=repeated suppressed=999\n") {
			t.Errorf("the held-back lines are not counted:\n%s", out.String())
		}
	})
}
