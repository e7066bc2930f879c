package ownerfile

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

func TestEndedStopsStayFewAndGoOnHiding(t *testing.T) {
	const stops, people = 3 * maxEndedDenies, maxEndedDenies
	start := time.Date(2020, 1, 1, 0, 0, 0, 500, time.UTC)
	at := func(hours int) time.Time { return start.Add(time.Duration(hours) * time.Hour) }
	text := "owner: alice\npolicies:\n  open: {data: heart_rate}\n  last: {effect: deny, priority: 1000, data: heart_rate, from: 2021-01-01}\n"
	for i := range stops {
		text += fmt.Sprintf("  s%d: {effect: deny, priority: 1000, entities: heart, when: 'requester.name == \"u%d\"', from: %s, until: %s}\n",
			i, i%people, at(3*i).Format(time.RFC3339Nano), at(3*i+2).Format(time.RFC3339Nano))
	}
	d, err := open(t, newFolder(t, nil)).Replace([]byte(text))
	must(t, err)
	now := time.Now()
	d, err = d.Resume([]string{"last"}, now)
	must(t, err)
	if len(d.Policies()) > maxEndedDenies || len(d.Stops(now)) > 0 {
		t.Errorf("%d policies are left, and %d stops", len(d.Policies()), len(d.Stops(now)))
	}
	verdict := func(name string, published time.Time) eval.Verdict {
		set := d.Rules.Set
		return evaluator.DecideLatest(set, &eval.Request{
			Requester: set.Requester(eval.Client{Name: name}), Access: policy.Read, Now: now,
			Message: &eval.Message{Topic: set.Topic("health/alice/heart"), Time: published},
		}).Verdict
	}
	for i := range stops {
		if name := fmt.Sprint("u", i%people); verdict(name, at(3*i+1)) != eval.Denied || verdict(name, now) != eval.Granted {
			t.Errorf("stop %d hides too little, or has not ended", i)
		}
	}
}

func TestAFullFileTakesStops(t *testing.T) {
	var text strings.Builder
	text.WriteString("owner: alice\npolicies:\n")
	for i := range 500 { // also all the comparisons that she may have
		fmt.Fprintf(&text, "  p%d: {data: heart_rate, when: '%s'}\n", i, strings.Repeat("payload > 1 or ", 9)+"payload < 0")
	}
	text.WriteString("#" + strings.Repeat("x", 256<<10-text.Len()-2) + "\n")
	d, err := open(t, newFolder(t, nil)).Replace([]byte(text.String()))
	must(t, err)
	now := time.Now()
	for _, name := range []string{"bob", "carol"} {
		when, err := policy.ParseCondition(`requester.name == "` + name + `"`)
		must(t, err)
		d, err = d.Stop(policy.Policy{Data: []string{"heart_rate"}, Access: []policy.Access{policy.Read}, When: when}, "stop "+name, now)
		must(t, err)
	}
	d, err = d.Resume([]string{"stop_bob"}, now.Add(time.Second))
	must(t, err)
	if stops := d.Stops(now.Add(time.Hour)); len(stops) != 1 || stops[0].Name != "stop_carol" {
		t.Errorf("the stops are %v", stops)
	}
}
