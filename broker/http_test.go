package broker

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestNotReadyWhileClosingOrUnableToSave(t *testing.T) {
	r := newRig(t, entities, func(r *rig) { r.cfg.HTTP = &config.HTTP{Address: "127.0.0.1:0"} })
	handler := r.newConsole()
	status := func(path string) int {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
		return answer.Code
	}
	expect := func(when string, ready int) {
		t.Helper()
		if got, alive := status("/readyz"), status("/healthz"); got != ready || alive != http.StatusOK {
			t.Errorf("%s: /readyz is %d and /healthz is %d, want %d and 200", when, got, alive, ready)
		}
	}
	r.closing.Store(true)
	expect("while closing", http.StatusServiceUnavailable)
	r.closing.Store(false)
	expect("while running", http.StatusOK)

	alice := r.connect("alice")
	if err := r.engine.Dir.Close(); err != nil { // stands in for a failing disk
		t.Fatal(err)
	}
	alice.Send(&packets.Publish{Topic: "alice/a", Payload: []byte("kept"), Retain: true, Properties: &packets.Properties{}})
	testkit.Eventually(t, "a failed save", func() bool { return r.hub.Fault() != nil })
	expect("without storage", http.StatusServiceUnavailable)
	if r.Close() == nil {
		t.Error("closing did not report what could not be saved")
	}
	r.start() // for the rig to stop
}
