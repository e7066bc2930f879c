package e2e

import (
	"encoding/json"
	"maps"
	"math"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

const sharingPolicy = `
requesters:
  bob: {attributes: {family_of: [alice]}}
entities:
  phone: {topics: ["owntracks/{user}/+"], owner: "{user}", data: location}
  wristband: {topics: ["zigbee2mqtt/Alice's wristband"], owner: alice, things: [z2m], data: heart_rate}
  pulse: {topics: ["health/{user}/pulse"], owner: "{user}"}
  marks: {topics: ["marks/{user}"], owner: "{user}"}
policies:
  family_location:
    data: [location]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [_type, lat, lon, tst]
      - location: {meters: 1000}
  family_heart:
    data: [heart_rate]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [heart_rate]
      - round: {field: heart_rate, step: 10}
  family_pulse:
    entities: [pulse]
    when: entity.owner in requester.family_of
    constraints:
      - round: {step: 10}
`

const (
	sharingPhone    = "owntracks/alice/phone"
	sharingLocation = `{"_type":"location", "SSID":"Cafe Blume","BSSID":"a4:2b:b0:11:22:33","acc":12,"alt":463,"batt":81,"inregions":["work"],"lat":48.745123,"lon":9.106612,"tid":"al","tst":1766202000}`
	sharingBand     = "zigbee2mqtt/Alice's wristband"
	sharingReading  = `{"battery":97,"heart_rate":87.5,"linkquality":120,"skin_temperature":33.40,"update":{"state":null}}`
	sharingPulse    = "health/alice/pulse"
)

// A sharingHome is mqttguard with Debian's mosquitto_pub and mosquitto_sub as its only clients.
type sharingHome struct {
	*testkit.Server
	t *testing.T
}

func newSharingHome(t *testing.T) sharingHome {
	return sharingHome{t: t, Server: testkit.Serve(t, map[string]string{
		"passwd":             testkit.Passwords("alice", "bob", "eve", "z2m"),
		"policies/home.yaml": sharingPolicy,
	})}
}

func (h sharingHome) as(user string, args ...string) []string {
	host, port, _ := net.SplitHostPort(h.Address)
	return append([]string{"-h", host, "-p", port, "-u", user, "-P", testkit.Password(user), "-q", "1"}, args...)
}

func (h sharingHome) publish(user, topic, payload string, args ...string) testkit.Result {
	h.t.Helper()
	args = append(h.as(user, args...), "-t", topic, "-m", payload)
	result := testkit.Finish(h.t, testkit.Command(testkit.Need(h.t, "mosquitto_pub"), args...))
	if result.Code != 0 {
		h.t.Fatalf("mosquitto_pub as %s: %+v", user, result)
	}
	return result
}

// listen starts mosquitto_sub on "#". Marks on the user's own topic show that it
// has subscribed, and later that nothing more is on its way.
func (h sharingHome) listen(user string, args ...string) *testkit.Process {
	h.t.Helper()
	h.publish(user, "marks/"+user, "subscribed", "-r")
	sub := testkit.Start(h.t, h.Dir, nil, testkit.Need(h.t, "mosquitto_sub"), append(h.as(user, args...), "-t", "#", "-F", `%t\t%p`)...)
	sub.WaitLog("subscribed")
	return sub
}

// received returns the payloads that a listener got, by topic.
func (h sharingHome) received(user string, sub *testkit.Process) map[string][]string {
	h.t.Helper()
	h.publish(user, "marks/"+user, "finished")
	sub.WaitLog("finished")
	got := map[string][]string{}
	for line := range strings.Lines(sub.Log()) {
		if topic, payload, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t"); topic != "marks/"+user {
			got[topic] = append(got[topic], payload)
		}
	}
	return got
}

func TestEachSubscriberGetsOnlyWhatPolicyAllows(t *testing.T) {
	for _, delivery := range []string{"live", "retained"} {
		t.Run(delivery, func(t *testing.T) {
			t.Parallel()
			h := newSharingHome(t)
			var alice, bob, eve *testkit.Process
			listen := func() { alice, bob, eve = h.listen("alice"), h.listen("bob"), h.listen("eve") }
			publish := func(args ...string) {
				h.publish("alice", sharingPhone, sharingLocation, args...)
				h.publish("z2m", sharingBand, sharingReading, args...)
				h.publish("alice", sharingPulse, "87.5", args...)
			}
			if delivery == "live" {
				listen()
				publish()
			} else {
				publish("-r")
				listen()
			}

			exact := map[string][]string{sharingPhone: {sharingLocation}, sharingBand: {sharingReading}, sharingPulse: {"87.5"}}
			if diff := cmp.Diff(exact, h.received("alice", alice)); diff != "" {
				t.Errorf("the owner:\n%s", diff)
			}
			if got := h.received("eve", eve); len(got) != 0 {
				t.Errorf("the stranger got %q", got)
			}
			got := h.received("bob", bob)
			if len(got[sharingPhone]) != 1 {
				t.Fatalf("the relative got %q", got)
			}
			sharingCheckRough(t, got[sharingPhone][0])
			delete(got, sharingPhone)
			if diff := cmp.Diff(map[string][]string{sharingBand: {`{"heart_rate":90}`}, sharingPulse: {"90"}}, got); diff != "" {
				t.Errorf("the relative:\n%s", diff)
			}
		})
	}
}

func sharingCheckRough(t *testing.T, payload string) {
	t.Helper()
	var fields map[string]any
	if err := json.Unmarshal([]byte(payload), &fields); err != nil {
		t.Fatal(err)
	}
	if keys := slices.Sorted(maps.Keys(fields)); !slices.Equal(keys, []string{"_type", "lat", "lon", "tst"}) {
		t.Fatalf("kept fields: %s", payload)
	}
	const metresPerDegree = 111_195
	north := (fields["lat"].(float64) - 48.745123) * metresPerDegree
	east := (fields["lon"].(float64) - 9.106612) * metresPerDegree * math.Cos(48.745*math.Pi/180)
	if math.Hypot(north, east) < 1 || math.Abs(north) > 520 || math.Abs(east) > 520 {
		t.Errorf("%s lies %.0f m north and %.0f m east of the truth", payload, north, east)
	}
}

func TestARelativeSeesAWalkOnAKilometreGrid(t *testing.T) {
	t.Parallel()
	h := newSharingHome(t)
	bob := h.listen("bob")
	// Twelve steps of 250 m to the north cross two or three cell borders.
	for step := range 12 {
		position, _ := json.Marshal(map[string]float64{"lat": 48.7451 + 0.00225*float64(step), "lon": 9.1066})
		h.publish("alice", sharingPhone, string(position))
	}
	got := h.received("bob", bob)[sharingPhone]
	if cells := slices.Compact(slices.Clone(got)); len(got) != 12 || len(cells) < 3 || len(cells) > 4 {
		t.Errorf("%d cells in %q", len(cells), got)
	}
}

func TestOthersCannotWrite(t *testing.T) {
	t.Parallel()
	h := newSharingHome(t)
	h.publish("alice", sharingPhone, sharingLocation, "-r")
	alice := h.listen("alice")
	const forged = `{"_type":"location","lat":1,"lon":1}`

	for _, user := range []string{"eve", "bob"} {
		for _, version := range []string{"31", "311", "5"} {
			for _, qos := range []string{"0", "1", "2"} {
				result := h.publish(user, sharingPhone, forged, "-r", "-V", version, "-q", qos)
				if told := strings.Contains(result.Stderr, "Not authorized"); told != (version == "5" && qos != "0") {
					t.Errorf("MQTT %s, QoS %s: mosquitto_pub said %q", version, qos, result.Stderr)
				}
			}
		}
		h.publish(user, sharingPhone, "", "-r")
	}
	h.WaitLog("msg=denied", "eve", sharingPhone)

	h.listen("eve", "--will-topic", "owntracks/alice/tablet", "--will-payload", forged, "--will-retain").Kill()
	h.WaitLog("msg=denied", "eve", "owntracks/alice/tablet")

	want := map[string][]string{sharingPhone: {sharingLocation}}
	if diff := cmp.Diff(want, h.received("alice", alice)); diff != "" {
		t.Errorf("live:\n%s", diff)
	}
	if diff := cmp.Diff(want, h.received("alice", h.listen("alice"))); diff != "" {
		t.Errorf("retained:\n%s", diff)
	}
	for _, secret := range []string{"Cafe Blume", "48.745", forged, testkit.Password("eve")} {
		if strings.Contains(h.Log(), secret) {
			t.Errorf("the log holds %q", secret)
		}
	}
}

func TestAWillIsReducedLikeAnyMessage(t *testing.T) {
	t.Parallel()
	h := newSharingHome(t)
	alice, bob, eve := h.listen("alice"), h.listen("bob"), h.listen("eve")
	h.listen("z2m", "--will-topic", sharingBand, "--will-payload", sharingReading).Kill()
	alice.WaitLog(sharingBand, sharingReading)
	bob.WaitLog(sharingBand, `{"heart_rate":90}`)
	if got := h.received("eve", eve); len(got) != 0 {
		t.Errorf("the stranger got %q", got)
	}
}
