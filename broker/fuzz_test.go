package broker

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// FuzzConnection sends any bytes, alone or after a stranger's login. Nothing may
// panic, reach the owner, or bring her data back.
func FuzzConnection(f *testing.F) {
	id, none, topic := []byte{0, 1}, []byte{0}, raw.Text("alice/a")
	login := func(flags byte, will ...[]byte) []byte {
		return raw.Packet(0x10, raw.Text("MQTT"), []byte{5, flags, 0, 0, 5, 0x11, 0, 0, 0, 1}, raw.Text("c"),
			slices.Concat(will...), raw.Text("eve"), raw.Text(testkit.Password("eve")))
	}
	logins := [][]byte{nil, raw.ConnectV3(3, "eve", "c"), raw.ConnectV3(0x84, "eve", "c"), login(0xc0)}
	for kind := range uint8(len(logins)) {
		f.Add(kind, login(0xec, []byte{2, 1, 1}, topic, raw.Text("will")))
		f.Add(kind, raw.Packet(0x82, id, none, topic))
		f.Add(kind, slices.Concat(raw.Packet(0x82, id, raw.Text("#"), []byte{2}), raw.Packet(0x35, raw.Text("eve/a"), id, id), raw.Packet(0x62, id), raw.Packet(0x50, id)))
		f.Add(kind, slices.Concat(raw.Packet(0x82, id, []byte{2, 0x0b, 1}, raw.Text("$share/g/#"), []byte{1}, raw.Text("#"), none), raw.Packet(0xa2, id, none, raw.Text("#"))))
		f.Add(kind, slices.Concat(raw.Packet(0x33, topic, id, []byte{10, 0x23, 0, 1, 0x26}, raw.Text("k"), raw.Text("v")), raw.Packet(0xc0), raw.Packet(0xe0, []byte{4, 0})))
	}
	r := newRig(f, entities, func(r *rig) { r.cfg.Limits.MaxFailedLogins = 1 << 30 })
	alice := r.connect("alice")
	alice.Retain("alice/a", "for her eyes only")
	alice.Subscribe("alice/#", 0).Expect("for her eyes only")

	f.Fuzz(func(t *testing.T, kind uint8, stream []byte) {
		c := raw.Dial(t, r.address)
		_ = c.TrySend(bytes.NewReader(logins[int(kind)%len(logins)]), bytes.NewReader(stream))
		if bytes.Contains(c.Cut(), []byte("for her eyes only")) {
			t.Error("the stranger got her message")
		}
		alice.T = t
		alice.ExpectSilence()
		if strings.Contains(r.logged.String(), "recovered from a panic") {
			t.Fatal(r.logged.String())
		}
	})
}
