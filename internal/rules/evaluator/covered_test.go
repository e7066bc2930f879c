package evaluator_test

import (
	"testing"

	"github.com/mqttguard/mqttguard/internal/rules/selector"
	"github.com/mqttguard/mqttguard/policy"
)

func TestAStopKeepsWhatItCovered(t *testing.T) {
	const (
		multi  = `multi: {topics: ["z/{user}/+", "y/{user}"], owner: "{user}", data: device, fields: {presence: [occ], climate: [t]}}`
		door   = `door: {topics: "door/{user}", owner: "{user}", data: presence}`
		plug   = `plug: {topics: "z/{user}/plug", owner: "{user}", data: power}`
		always = `elsewhere: {topics: "e/{user}", owner: "{user}", data: device, fields: {presence: [x]}}`
		whole  = `{"t":21,"occ":true,"bat":9}`
	)
	operators := func(entities ...string) string {
		file := "policies: {all: {topics: '#'}}\nentities:\n  " + always + "\n"
		for _, e := range entities {
			file += "  " + e + "\n"
		}
		return file
	}
	before := operators(multi, door, plug)
	withFields := func(fields string) string {
		return operators(`multi: {topics: "z/{user}/+", owner: "{user}", data: device`+fields+`}`, door, plug)
	}
	presence, device := policy.Policy{Data: []string{"presence"}}, policy.Policy{Data: []string{"device"}}
	entity := policy.Policy{Entities: []*policy.Entity{{Item: policy.Item{Name: "multi"}}}}
	lamp, _ := policy.ParsePattern("z/alice/lamp")
	onLamp := policy.Policy{Data: presence.Data, Topics: []policy.Pattern{lamp}}
	split := operators(`multi: {topics: "z/{user}/+", owner: "{user}"}`, `other: {topics: "y/{user}", owner: "{user}"}`)

	for name, c := range map[string]struct {
		stop               policy.Policy
		after, topic, want string
	}{
		"nothing changes":             {presence, before, "z/alice/hall", `{"t":21,"bat":9}`},
		"a narrower one is as it was": {presence, before, "z/alice/plug", whole},
		"another owner":               {presence, withFields(""), "z/carol/hall", whole},
		"the field gets another kind": {presence, withFields(", fields: {motion: [occ], climate: [t]}"), "z/alice/hall", `{"t":21,"bat":9}`},
		"the field is not listed":     {presence, withFields(", fields: {climate: [t]}"), "z/alice/hall", ""},
		"the fields are gone":         {presence, withFields(""), "z/alice/hall", ""},
		"its own topics still count":  {onLamp, withFields(""), "z/alice/hall", whole},
		"a narrower entity is added":  {presence, operators(multi, `hall: {topics: "z/{user}/hall", owner: "{user}"}`), "z/alice/hall", ""},
		"an entity gets another kind": {presence, operators(`door: {topics: "door/{user}", owner: "{user}", data: safety}`), "door/alice", ""},
		"the rest is as it was":       {device, before, "z/alice/hall", `{"t":21,"occ":true}`},
		"a field leaves the rest":     {device, withFields(", fields: {presence: [occ], climate: [t], power: [bat]}"), "z/alice/hall", `{"t":21,"occ":true}`},
		"an entity is split":          {entity, split, "y/alice", ""},
	} {
		stop := c.stop
		stop.Name, stop.Deny, stop.Priority, stop.Access = "stop", true, 1000, []policy.Access{read}
		stop.Covered = selector.CoverageOf(parse(t, before), "alice", &stop)
		hers := (&policy.OwnerFile{Owner: "alice", Policies: []*policy.Policy{&stop}}).Marshal()
		set := compile(t, c.after, string(hers))
		if got := apply(set, request(set, "bob", read, c.topic, whole)); string(got.Payload) != c.want {
			t.Errorf("%s: bob gets %q, want %q, under\n%s", name, got.Payload, c.want, hers)
		}
	}
}
