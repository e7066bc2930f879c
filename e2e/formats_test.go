package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func exampleServer(t *testing.T, name string, users ...string) *testkit.Server {
	policies, err := os.ReadFile("../examples/" + name + "/policies/" + name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	return testkit.Serve(t, map[string]string{"passwd": testkit.Passwords(users...), "policies/example.yaml": string(policies)})
}

func TestTasmotaExampleWaitsForAQuarterHourOfReadings(t *testing.T) {
	s := exampleServer(t, "tasmota", "alice-meter", "grid")
	meter, grid := s.Connect("alice-meter"), s.Connect("grid").Subscribe("tele/#")
	for i := range 85 {
		watts := 100
		if i < 2 {
			watts = 2225 // a kettle
		}
		meter.Publish("tele/alice/SENSOR", fmt.Sprintf(`{"ENERGY":{"Power":[%d]}}`, watts))
	}
	grid.Expect("tele/alice/SENSOR", `{"ENERGY":{"Power":[150]}}`)
}

func TestSenMLExampleInBothEncodings(t *testing.T) {
	s := exampleServer(t, "senml", "alice-band", "bob")
	band, bob := s.Connect("alice-band"), s.Connect("bob").Subscribe("#")
	band.Publish("bands/alice", `[{"bn":"d:","bv":143.7,"n":"hr","v":0},{"n":"temp","v":-110}]`)
	bob.Expect("bands/alice", `[{"n":"d:hr","v":140}]`)
	band.Retain("bands/alice", "\x81\xa3\x21\x62d:\x00\x62hr\x02\x18\x8f")
	bob.Expect("bands/alice", "\x81\xa2\x00\x64d:hr\x02\x18\x8c")
	s.Restart()
	s.Connect("bob").Subscribe("#").Expect("bands/alice", "\x81\xa2\x00\x64d:hr\x02\x18\x8c")
}

func TestPackWithoutItsFormatIsWithheldWithTheRemedy(t *testing.T) {
	s := constraintServer(t, `round: {field: "*.v", step: 10}`)
	alice, bob := s.Connect("alice"), s.Connect("bob").Subscribe("#")
	alice.Publish("data/alice", `[{"bn":"d:","bv":143.7,"n":"hr","v":0}]`)
	alice.Publish("marker", "end")
	bob.Expect("marker", "end")
	s.WaitLog("msg=denied", "bob", "format: senml")
}

func TestSensorsAreReadInTheirFormats(t *testing.T) {
	s := testkit.Serve(t, map[string]string{
		"passwd": testkit.Passwords("alice", "bob"),
		"policies/test.yaml": `
entities:
  pack: {topics: [pack], owner: alice, format: senml}
  text: {topics: [text], owner: alice, pattern: "{value} °C"}
  plain: {topics: [plain], owner: alice}
  place: {topics: [place], owner: alice, pattern: "{lat},{lon}"}
policies:
  emergency:
    entities: [place]
    when:
      - sensor("pack")["d:hr"] > 150
      - max(sensor("pack").hr, "1h") > 150
      - mean(sensor("text").value, "1h") > 39
      - sensor("plain").bpm > 150
    constraints: [location: {meters: 1000}]
`,
	})
	alice, bob := s.Connect("alice"), s.Connect("bob").Subscribe("#")
	alice.Publish("place", "1,1")
	alice.Publish("pack", `[{"bn":"d:","bv":170,"n":"hr","v":1},{"n":"hr","v":-90,"t":-5}]`)
	alice.Publish("text", "39.4 °C")
	alice.Publish("plain", "{\"bpm\":171}\x00")
	alice.Publish("place", "48.7451,9.1066")
	bob.Expect("place", "48.74344,9.11013")
}

func TestExplainNamesADecimalComma(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{"mqttguard.yaml": testkit.Config, "passwd": "", "policies/test.yaml": `
entities: {t: {topics: [t], owner: alice}}
policies: {warm: {entities: [t], when: payload > 20}}
`})
	result := testkit.Run(t, dir, "explain", "--as", "bob", "--topic", "t", "--payload", "21,4")
	if !strings.Contains(result.Stdout, "payload is not a number: it has a decimal comma") {
		t.Error(result.Stdout + result.Stderr)
	}
}
