package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

// Each page is fetched from the built binary, over loopback.
func BenchmarkConsoleWith10000Topics(b *testing.B) {
	h := newHousehold(b, householdPolicy)
	for i := range 10_000 {
		h.home.Publish(fmt.Sprint("zigbee/room", i), `{"t":21.4,"occupancy":true,"battery":90}`)
	}
	h.alice.share("person=bob&data=climate").is(http.StatusSeeOther)
	bob := consoleLogin(b, h.Server, "bob")
	for _, page := range []struct {
		name, path, phrase string
		user               *consoleUser
	}{
		{"MyData", "/", "Show all 10,000", h.alice},
		{"Search", "/?q=room+99", "Room 9900", h.alice},
		{"OneTopic", "/?topic=zigbee/room7", "Stop all 10", h.alice},
		{"People", "/people", "all 10,000", h.alice},
		{"SharingForm", "/share/rule?person=carol&entity=zigbee", "carol gains", h.alice},
		{"SharedWithMe", "/shared", "Room 19", bob},
	} {
		b.Run(page.name, func(b *testing.B) {
			page.user.get(page.path).is(http.StatusOK, page.phrase)
			for b.Loop() {
				page.user.get(page.path)
			}
		})
	}
}
