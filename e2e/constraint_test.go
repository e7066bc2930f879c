package e2e

import (
	"bytes"
	"image"
	"image/jpeg"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// constraintServer lets bob read alice's data/ under the constraints, and her
// marker, whose arrival shows that all before it was withheld.
func constraintServer(t *testing.T, constraints string) *testkit.Server {
	return testkit.Serve(t, map[string]string{
		"passwd": testkit.Passwords("alice", "bob"),
		"policies/test.yaml": `
entities:
  data: {topics: ["data/{user}"], owner: "{user}"}
  marker: {topics: [marker], owner: alice}
policies:
  reduced: {entities: [data], constraints: [` + constraints + `]}
  marker: {entities: [marker]}
`,
	})
}

func TestThrottleServesEachClientOfARequesterOnce(t *testing.T) {
	s := constraintServer(t, "throttle: {every: 1h}")
	alice, phone, laptop := s.Connect("alice"), s.Connect("bob").Subscribe("#"), s.Connect("bob").Subscribe("#")
	alice.Retain("data/alice", "1")
	phone.Expect("data/alice", "1")
	laptop.Expect("data/alice", "1")

	laptop.Subscribe("#")
	s.Reload()
	alice.Retain("data/alice", "2")
	phone.Subscribe("#")
	alice.Publish("marker", "end")
	phone.Expect("marker", "end")
	laptop.Expect("marker", "end")
}

func TestAverageCountsUnreadMessagesAcrossAReload(t *testing.T) {
	s := constraintServer(t, "average: {window: 1h}")
	alice := s.Connect("alice")
	alice.Publish("data/alice", "10")
	s.Reload()
	alice.Retain("data/alice", "20")
	bob := s.Connect("bob").Subscribe("#")
	bob.Expect("data/alice", "15")
	alice.Publish("data/alice", "60")
	bob.Expect("data/alice", "30")
}

func TestNoiseAndPseudonymsSurviveARestart(t *testing.T) {
	s := constraintServer(t, "noise: {field: '*', scale: 5}, pseudonymize: {topic: user}")
	const exact = "[87.123,87.123,87.123,87.123]"
	bob := s.Connect("bob").Subscribe("data/+")
	s.Connect("alice").Retain("data/alice", exact)
	live := bob.Next()
	if strings.Contains(live.Topic, "alice") || strings.Contains(live.Payload, "87.123") {
		t.Fatalf("got %+v", live)
	}
	s.Restart()
	s.Connect("bob").Subscribe("data/+").Expect(live.Topic, live.Payload)
}

func TestBadPayloadIsWithheldFromConstrainedReadersOnly(t *testing.T) {
	s := constraintServer(t, "round: {field: v, step: 10}")
	alice, bob := s.Connect("alice").Subscribe("data/#"), s.Connect("bob").Subscribe("#")
	for _, bad := range []string{`{"v":1,"v":87.5}`, `{"v":1} 87.5`, `{"v":nan}`, `{"v":1e999999999}`} {
		alice.Publish("data/alice", bad)
		alice.Expect("data/alice", bad)
	}
	alice.Publish("data/alice", "\xa1\x61v\xf9\x55\x78") // CBOR
	bob.Expect("data/alice", "\xa1\x61v\x18\x5a")
	s.WaitLog("msg=denied", "bob", "duplicate key")
}

func TestFrigateExampleScalesASnapshot(t *testing.T) {
	var snapshot bytes.Buffer
	if err := jpeg.Encode(&snapshot, image.NewGray(image.Rect(0, 0, 1280, 720)), nil); err != nil {
		t.Fatal(err)
	}
	s := exampleServer(t, "frigate", "frigate", "bob")
	bob := s.Connect("bob").Subscribe("frigate/#")
	s.Connect("frigate").Retain("frigate/door/person/snapshot", snapshot.String())
	if got, err := jpeg.DecodeConfig(strings.NewReader(bob.Next().Payload)); err != nil || got.Width != 32 || got.Height != 18 {
		t.Errorf("got %d×%d, %v", got.Width, got.Height, err)
	}
}
