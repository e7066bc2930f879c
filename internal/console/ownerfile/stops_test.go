package ownerfile

import (
	"fmt"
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
