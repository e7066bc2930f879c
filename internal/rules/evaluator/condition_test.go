package evaluator_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

const yes, no, unknown = evaluator.True, evaluator.False, evaluator.Unknown

// conditionSet tells the three values apart by how a deny policy acts on them.
const conditionSet = `
requesters:
  bob:
    purposes: [care]
    attributes: {role: doctor, ward: 3, wards: [3, 4], family_of: [alice], carer_of: alice, home: {lat: 48.7, rooms: [a, b]}}
entities:
  heart: {topics: ["health/{user}/heart"], owner: "{user}", data: pulse, attributes: {ward: 3}, max_age: 10m}
  other: {topics: ["#"], owner: null}
situations:
  racing:  {when: 'sensor("health/{user}/heart").bpm > 150'}
  unheard: {when: 'sensor("nothing/{owner}") == 1'}
policies:
  p: {entities: [heart], effect: deny, when: %q}
`

const body = `{"bpm": 87.5, "quoted": "20.50", "nine": "9", "ten": "10", "state": "unavailable", "on": true, "none": null,
	"list": [1, "2", 3], "tags": ["a", "b"], "switch:0": {"w": 5}, "id": 9007199254740993, "huge": 1e999999999, "ip": "::ffff:10.1.1.1"}`

var conditions = []struct {
	text string
	want evaluator.Truth
}{
	{`requester.name == "bob" and requester.kind == "user" and requester.client_id == "c1" and requester.tls`, yes},
	{`requester.ip == "10.0.0.7" and cidr(requester.ip, "10.0.0.0/8") and cidr(payload.ip, "::ffff:10.0.0.0/104")`, yes},
	{`cidr(requester.ip, "192.168.0.0/16")`, no},
	{`payload.state > "150"`, unknown},
	{`payload.quoted < payload.state`, unknown},
	{`cidr(payload.on, "10.0.0.0/8")`, unknown},
	{`entity.name == "heart" and entity.owner == "alice" and entity.data == "pulse" and topic.user == "alice"`, yes},
	{`message.topic == "health/alice/heart" and message.qos == 1 and message.retain and message.size > 100`, yes},
	{`purpose == "care"`, yes},
	{`requester.ward == entity.ward and entity.ward in requester.wards`, yes},
	{`entity.owner in requester.family_of and requester.family_of contains entity.owner`, yes},
	{`entity.owner in requester.carer_of`, yes},
	{`"ali" in requester.carer_of`, no},
	{`requester.home.lat > 48 and requester.home.rooms[1] == "b" and "lat" in requester.home`, yes},
	{`requester.home.rooms[2] == "b"`, unknown},
	{`requester.role.x == "b"`, unknown},
	{`requester.shoe == 1`, unknown},
	{`requester.shoe != 1`, unknown},
	{`requester.shoe not in [1]`, unknown},
	{`requester.shoe == entity.shoe`, unknown},

	{`not (requester.shoe == 1)`, unknown},
	{`requester.shoe == 1 and payload.bpm > 100`, no},
	{`requester.shoe == 1 and payload.bpm < 100`, unknown},
	{`requester.shoe == 1 or payload.bpm < 100`, yes},
	{`requester.shoe == 1 or payload.bpm > 100`, unknown},

	{`payload.bpm >= 87.5 and payload.bpm <= 87.5 and 90 > payload.bpm and payload.bpm != 88`, yes},
	{`payload.bpm > 87.5 or payload.bpm < 87.5`, no},
	{`payload.quoted == 20.5 and payload.quoted < 100`, yes},
	{`payload.quoted == "20.5"`, no},
	{`payload.nine < payload.ten`, yes},
	{`payload.state != 20`, unknown},
	{`payload.state > 20`, unknown},
	{`payload.on == 1`, unknown},
	{`payload.on and payload.on == true`, yes},
	{`payload.bpm`, unknown},
	{`payload.id == 9007199254740993 and payload.id > 9007199254740992`, yes},
	{`payload.huge > 0`, unknown},
	{`payload.none == null and null != payload.bpm`, yes},
	{`payload.none != 5`, unknown},
	{`payload.gone == null`, unknown},
	{`payload["switch:0"].w == 5 and payload.list[1] == 2 and 2 in payload.list and "bpm" in payload`, yes},
	{`payload.tags == ["a", "b"] and payload.tags != ["a"] and payload.tags != ["a", "b", "c"]`, yes},
	{`"c" in payload.tags`, no},
	{`"c" in payload.list`, unknown},
	{`"un" in payload.state`, unknown},
	{`payload.state contains "avail" and payload.state startsWith "un" and payload.state endsWith "le" and payload.state matches "^u.+e$"`, yes},
	{`payload.bpm startsWith "8"`, unknown},
	{`payload.bpm matches "8"`, unknown},
	{`has(payload.none) and not has(payload.gone) and not has(requester.shoe)`, yes},

	{`time.clock == "12:00" and time.clock > "09:00" and time.weekday in ["wed"] and time.date == "2026-01-07"`, yes},

	{`sensor("health/{user}/heart").bpm == 160 and sensor("health/{owner}/heart").bpm == 160`, yes},
	{`age(sensor("health/{user}/heart")) == 600`, yes},
	{`sensor("health/{requester}/heart").bpm > 0`, unknown}, // stale
	{`age(sensor("health/{requester}/heart")) > 0`, unknown},
	{`has(sensor("health/{requester}/heart")) or has(sensor("nothing"))`, no},
	{`sensor("nothing") != 1`, unknown},
	{`sensor("broken").a != 1`, unknown},
	{`has(sensor("broken").a)`, unknown},
	{`sensor("bare-{requester}") == 21.4`, yes},
	{`context.outdoor < 0`, yes},
	{`context.down < 0`, unknown},
	{`situation.racing`, yes},
	{`not situation.unheard`, unknown},
	{`mean(sensor("bare-bob"), "5m") == 20 and min(sensor("bare-bob"), "5m") == 10 and max(sensor("bare-bob"), "5m") == 30 and count(sensor("bare-bob"), "5m") == 4`, yes},
	{`count(sensor("quiet"), "5m") == 0`, yes},
	{`max(sensor("quiet"), "5m") < 1`, unknown},
	{`count(sensor("nothing"), "5m") == 0`, unknown},
	{`distance(0, 0, 1, 0) > 111190 and distance(0, 0, 1, 0) < 111200 and distance(0, 179.9, 0, -179.9) < 22300`, yes},
	{`distance(sensor("health/{user}/heart").bpm, 0, 0, 0) > 0`, unknown},
	{`distance(payload.gone, 0, 0, 0) > 0`, unknown},
}

func conditionRequest(t *testing.T, condition, body string) (*evaluator.Set, *evaluator.Request) {
	t.Helper()
	set := compile(t, fmt.Sprintf(conditionSet, condition))
	w := newWorld().
		set("health/alice/heart", `{"bpm": 160}`, noon.Add(-10*time.Minute)).
		set("health/bob/heart", `{"bpm": 70}`, noon.Add(-10*time.Minute-time.Second)).
		set("broken", `{"a": 1, "a": 2}`, noon).set("bare-bob", " 21.4\n", noon).set("outdoor", "-3", noon)
	w.windows["bare-bob"] = evaluator.Stats{Count: 4, Numbers: 3, Sum: 60, Min: 10, Max: 30}
	w.windows["quiet"] = evaluator.Stats{}
	r := request(set, "", read, "health/alice/heart", body)
	r.Requester = set.Requester(evaluator.Client{Name: "bob", ClientID: "c1", IP: netip.MustParseAddr("::ffff:10.0.0.7"), TLS: true})
	r.Context, r.Message.QoS, r.Message.Retain = w, 1, true
	return set, r
}

func truthOf(d evaluator.Decision) evaluator.Truth {
	return map[evaluator.Reason]evaluator.Truth{evaluator.DenyPolicy: yes, evaluator.NoPolicy: no}[d.Reason]
}

func TestConditions(t *testing.T) {
	for _, c := range conditions {
		t.Run(c.text, func(t *testing.T) {
			set, r := conditionRequest(t, c.text, body)
			if got := truthOf(set.Decide(r)); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
			if got := set.Explain(r).Steps[0].When.Truth; got != c.want {
				t.Errorf("explained as %s, want %s", got, c.want)
			}
		})
	}
}

func TestUndecodablePayloadIsUnknown(t *testing.T) {
	for _, body := range []string{`{"a": 1, "a": 1}`, `{"a": 1} x`, `{"a": nan}`, "\x00\x01"} {
		for _, condition := range []string{`payload.a == 1`, `payload.a != 1`, `not has(payload.a)`, `payload != null`} {
			set, r := conditionRequest(t, condition, body)
			if got := truthOf(set.Decide(r)); got != unknown {
				t.Errorf("%s on %q is %s", condition, body, got)
			}
		}
	}
}

func TestContextIsUnknownWithoutContextOrTime(t *testing.T) {
	for _, condition := range []string{`has(sensor("bare-bob"))`, `situation.racing`, `context.outdoor < 0`, `count(sensor("quiet"), "1m") == 0`} {
		set, r := conditionRequest(t, condition, body)
		noContext, noTime := *r, *r
		noContext.Context, noTime.Now = nil, time.Time{}
		if a, b := truthOf(set.Decide(&noContext)), truthOf(set.Decide(&noTime)); a != unknown || b != unknown {
			t.Errorf("%s is %s without context and %s without a time", condition, a, b)
		}
	}
}

func TestNameWithSlashReadsNoSensor(t *testing.T) {
	set, r := conditionRequest(t, `sensor("health/{requester}").bpm > 0`, body)
	r.Requester = set.Requester(evaluator.Client{Name: "alice/heart"})
	if got := truthOf(set.Decide(r)); got != unknown {
		t.Errorf("got %s", got)
	}
}

func TestTimeFollowsTheZone(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ utc, condition string }{
		{"2026-03-29T00:59:59Z", `time.clock == "01:59"`},
		{"2026-03-29T01:00:00Z", `time.clock == "03:00"`},
		{"2026-10-25T00:30:00Z", `time.clock == "02:30"`},
		{"2026-10-25T01:30:00Z", `time.clock == "02:30"`},
		{"2026-12-23T23:00:00Z", `time.date == "2026-12-24" and time.weekday == "thu" and time.clock == "00:00"`},
	} {
		set := compileWith(t, evaluator.Options{Location: berlin}, parse(t, fmt.Sprintf(conditionSet, c.condition)))
		r := request(set, "bob", read, "health/alice/heart", "")
		set.Decide(r) // at another time, which must leave no trace
		r.Now, _ = time.Parse(time.RFC3339, c.utc)
		if got := truthOf(set.Decide(r)); got != yes {
			t.Errorf("at %s, %s is %s", c.utc, c.condition, got)
		}
	}
}
