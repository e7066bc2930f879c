package wording

import (
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

func TestPolicy(t *testing.T) {
	const head = `
entities:
  heart: {topics: ["h/{user}"], owner: "{user}", data: heart_rate}
situations:
  deep_sleep: {when: 'sensor("h/{user}") < 50'}
policies:
  p: `
	for text, want := range map[string]string{
		`{entities: heart, when: 'requester.name in ["bob", "eve"]'}`:                                               "bob and eve can see your heart rate.",
		`{topics: "#", effect: deny, access: [read, write], when: 'time.clock >= "23:00" or time.clock < "06:00"'}`: "No one can see or change any of your data, when it is between 23:00 and 06:00.",
		`{data: heart_rate, when: [entity.owner in requester.family_of, not situation.deep_sleep]}`:                 "Your family can see your heart rate, when “deep sleep” is off.",
		`{data: heart_rate, effect: deny, when: 'has(requester.role) and requester.role == "nurse"'}`:               "People whose role is nurse cannot see your heart rate.",
		`{data: heart_rate, purposes: research, constraints: [keep: [bpm], round: {field: bpm, step: 10}]}`:         "Those approved for the purpose can see your heart rate, bpm rounded to the nearest 10, with some details left out, for research.",
		`{data: heart_rate, constraints: [location: {meters: 1500}, throttle: {every: 120m}, blur: {by: 2}]}`:       `Everyone can see your heart rate, blurred to an area 1.5 km wide, at most once in 2 hours, through blur {"by":2}.`,
		`{data: heart_rate, when: 'requester.tls and (time.weekday in ["sat", "sun"] or payload.bpm >= 9)'}`:        "Everyone can see your heart rate, when their connection is encrypted and (the day is Saturday or Sunday or its bpm is at least 9).",
		`{data: heart_rate, when: 'time.clock >= "08:00" or time.clock < "18:00"'}`:                                 "Everyone can see your heart rate, when the time is not before 08:00 or the time is before 18:00.",
		`{data: heart_rate, when: 'not cidr(requester.ip, "10.0.0.0/8")'}`:                                          "Everyone can see your heart rate, when they are outside the network 10.0.0.0/8.",
		`{data: heart_rate, when: 'not (requester.name == "doc" and situation.deep_sleep)'}`:                        "Everyone can see your heart rate, when they are not doc or “deep sleep” is off.",
		`{data: heart_rate, from: "2999-01-02T08:00:00Z", until: "2999-03-04T00:00:00Z"}`:                           "Everyone can see your heart rate, from 2 January 2999 at 08:00, until the end of 3 March 2999.",
		`{data: heart_rate, constraints: [keep: [lat, lon, SSID], location: {meters: 100}]}`:                        "Everyone can see your heart rate, blurred to an area 100 m wide, with Wi-Fi name as sent and other details left out.",
		`{data: heart_rate, when: 'max(sensor("h/x").bpm, "1h") > 9'}`:                                              "Everyone can see your heart rate, when the highest value of bpm on h/x over 1 hour is above 9.",
	} {
		m, err := policy.Parse(policy.File{Path: "p.yaml", Data: []byte(head + text)})
		if err != nil {
			t.Fatal(err)
		}
		if got := (Speaker{Set: new(eval.Set), Now: time.Now().UTC()}).Policy(m.Policies[0]); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", text, got, want)
		}
	}
}

func TestAmounts(t *testing.T) {
	for got, want := range map[string]string{
		Count(1002003, "time"):                            "1,002,003 times",
		During("emergency or deep sleep and away"):        "an emergency or “deep sleep” and “away”",
		Withheld("zone: the position is inside the zone"): "the position is inside the hidden place",
		Ago(-time.Hour):                                   "just now",
		Ago(119 * time.Second):                            "1 minute ago",
		Some([]string{"a", "b", "c"}, 2):                  "a, b and c",
		Some([]string{"a", "b", "c", "d", "e"}, 2):        "a, b and 3 more",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
