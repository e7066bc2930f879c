package delivery

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const readsDoor = "  open: {entities: [flat], when: 'sensor(\"flat/door\") == \"open\"'}\n"

// sensor returns what conditions see of a topic.
func sensor(g *guard.Guard, name string) string {
	reading, ok := g.Readings().Sensor([]byte(name))
	if !ok {
		return "unknown"
	}
	return string(reading.Doc.Bytes())
}

func TestARetainedMessageIsCopiedOnlyForConditions(t *testing.T) {
	g := guardtest.New(t, alicesFlat+readsDoor)
	h, _ := openHub(t, g, guardtest.DB(t))
	publishAs(t, h, "alice", "flat/lamp", "off", false)
	publishAs(t, h, "alice", "flat/lamp", "on", true)
	publishAs(t, h, "alice", "flat/door", "open", true)
	if copies, _ := g.Readings().Usage(); copies != 1 || sensor(g, "flat/door") != "open" {
		t.Errorf("there are %d copies, and the door is %s", copies, sensor(g, "flat/door"))
	}
	var values []string
	for m := range g.ValuesOf("alice") {
		values = append(values, string(m.Payload))
	}
	if lamp, _ := g.Readings().Latest("flat/lamp"); string(lamp.Payload) != "on" || !slices.Equal(values, []string{"open", "on"}) {
		t.Errorf("the lamp is %q, and her values are %q", lamp.Payload, values)
	}
}

func TestANewConditionFindsTheRetainedValue(t *testing.T) {
	before := alicesFlat + guestWrite
	retain := func(writer string) func(*testing.T, *Hub) {
		return func(t *testing.T, h *Hub) { publishAs(t, h, writer, "flat/door", "open", true) }
	}
	for name, c := range map[string]struct {
		write       func(*testing.T, *Hub)
		after, want string
	}{
		"retained":       {retain("alice"), before, "open"},
		"by a guest":     {retain("guest"), before, "open"},
		"writer revoked": {retain("guest"), alicesFlat, "unknown"},
		"another owner":  {retain("alice"), strings.Replace(before, "alice", "bob", 1), "unknown"},
		"cleared": {func(t *testing.T, h *Hub) {
			retain("alice")(t, h)
			publishAs(t, h, "alice", "flat/door", "", true)
		}, before, "unknown"},
		"followed by a value that is lost": {func(t *testing.T, h *Hub) {
			retain("alice")(t, h)
			publishAs(t, h, "alice", "flat/door", "shut", false)
			h.guard.UsePolicies(guardtest.Set(t, strings.Replace(before, "alice", "bob", 1)))
		}, before, "unknown"},
		"no news": {func(t *testing.T, h *Hub) { keep(t, h, "open") }, before, "unknown"},
	} {
		t.Run(name+", by a reload", func(t *testing.T) {
			g := guardtest.New(t, before)
			h, _ := openHub(t, g, guardtest.DB(t))
			c.write(t, h)
			g.UsePolicies(guardtest.Set(t, c.after+readsDoor))
			if g.RecheckWriters(); sensor(g, "flat/door") != c.want {
				t.Errorf("the door is %s, want %s", sensor(g, "flat/door"), c.want)
			}
		})
		t.Run(name+", at a start", func(t *testing.T) {
			db := guardtest.DB(t)
			h, closeHub := openHub(t, guardtest.New(t, before), db)
			c.write(t, h)
			closeHub()
			g := guardtest.New(t, c.after+readsDoor)
			if openHub(t, g, db); sensor(g, "flat/door") != c.want {
				t.Errorf("the door is %s, want %s", sensor(g, "flat/door"), c.want)
			}
		})
	}
}

func keep(t *testing.T, h *Hub, payload string) {
	t.Helper()
	if err := linkAs(t, h, "").Keep(&mqtt.Message{Topic: "flat/door", Payload: []byte(payload)}).Wait(context.Background()); err != nil {
		t.Fatal(err)
	}
}

func TestWhatIsNoNewsDoesNotDisplaceARetainedValue(t *testing.T) {
	g := guardtest.New(t, alicesFlat)
	h, _ := openHub(t, g, guardtest.DB(t))
	publishAs(t, h, "alice", "flat/door", "shut", true)
	keep(t, h, "open")
	latest, _ := g.Readings().Latest("flat/door")
	if retained, _ := h.retained.Get("flat/door"); string(latest.Payload) != "shut" || string(retained.Payload) != "open" {
		t.Errorf("the value is %q, and %q is retained", latest.Payload, retained.Payload)
	}
}

func TestARetainedMessageKeepsItsOneRecord(t *testing.T) {
	db := guardtest.DB(t)
	h, closeHub := openHub(t, guardtest.New(t, alicesFlat), db)
	for _, name := range []string{"flat/replaced", "flat/cleared", "flat/left"} { // as format 1 named them
		r := newRetained(&mqtt.Message{Topic: name, Payload: []byte("old")}, retainedSource{})
		h.journal.Put(r.recordKey(), encodeRetained(r))
	}
	for round := range 3 {
		closeHub()
		h, closeHub = openHub(t, guardtest.New(t, alicesFlat), db)
		publishAs(t, h, "alice", "flat/replaced", fmt.Sprint(round), true)
		publishAs(t, h, "alice", "flat/cleared", "", true)
		publishAs(t, h, "alice", "flat/new", fmt.Sprint(round), true)
		publishAs(t, h, "alice", fmt.Sprint("flat/", round), "once", true)
	}
	closeHub()
	h, _ = openHub(t, guardtest.New(t, alicesFlat), db)
	var got []string
	for _, r := range h.retained.within("#") {
		got = append(got, r.topic+"="+string(r.payload))
	}
	want := strings.Fields("flat/0=once flat/1=once flat/2=once flat/left=old flat/new=2 flat/replaced=2")
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

const countsDoor = "  busy: {entities: [flat], when: 'count(sensor(\"flat/door\"), \"5m\") > 1'}\n"

// doorCount returns what countsDoor sees.
func doorCount(t *testing.T, g *guard.Guard) string {
	t.Helper()
	window := guardtest.Set(t, alicesFlat+countsDoor).Topic("flat/door").Uses().Windows[0]
	stats, ok := g.Readings().Window(window, []byte("flat/door"), time.Now())
	if !ok {
		return "unknown"
	}
	return strconv.Itoa(stats.Count)
}

func TestALostWritersRetainedValueKeepsANewWindowUnknown(t *testing.T) {
	for writer, want := range map[string]string{"alice": "2", "guest": "unknown"} {
		db := guardtest.DB(t)
		h, closeHub := openHub(t, guardtest.New(t, alicesFlat+guestWrite), db)
		publishAs(t, h, writer, "flat/door", "open", true)
		closeHub()

		g := guardtest.New(t, alicesFlat+countsDoor)
		h, _ = openHub(t, g, db)
		publishAs(t, h, "alice", "flat/door", "shut", true)
		if got := doorCount(t, g); got != want {
			t.Errorf("after a reading of %s the count is %s, want %s", writer, got, want)
		}
	}
}

func TestAReloadThatOvertakesARetainedWriteCountsItOnce(t *testing.T) {
	for _, before := range []string{alicesFlat, alicesFlat + countsDoor} {
		g := guardtest.New(t, before)
		h, _ := openHub(t, g, guardtest.DB(t))
		p := publisher{hub: h, client: guardtest.Client("alice")}
		where := &guard.Topic{Name: "flat/door"}
		m := &mqtt.Message{Topic: where.Name, Payload: []byte("open"), Retain: true, Time: time.Now()}

		p.decider.Open(g, where, m, m.Time)
		p.retain(p.decider.Write(&guard.Request{Client: p.client}), unacknowledged)
		g.UsePolicies(guardtest.Set(t, alicesFlat+countsDoor))
		p.decider.UpdateContextAt(where, true)
		if got := doorCount(t, g); got != "1" {
			t.Errorf("the count is %s, want 1", got)
		}
		if p.publish(m, "", unacknowledged); doorCount(t, g) != "2" { // a coarse clock gives it the same time
			t.Errorf("after another write the count is %s, want 2", doorCount(t, g))
		}
	}
}
