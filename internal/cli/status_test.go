package cli

import (
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/control"
)

func TestStatusSaysThatRetainedMessagesAreValues(t *testing.T) {
	for retained, want := range []string{"0 values, 0 B of 0 B\n", "0 values, 0 B of 0 B; retained messages serve as values too\n"} {
		var out strings.Builder
		printStatus(&out, &control.Status{Retained: control.Usage{Count: int64(retained)}})
		if !strings.Contains(out.String(), want) {
			t.Errorf("want %q in:\n%s", want, &out)
		}
	}
}
