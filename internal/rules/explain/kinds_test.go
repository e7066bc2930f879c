package explain_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/policy"
)

func TestKindsAndPeriods(t *testing.T) {
	model, err := policy.Parse(policy.File{Path: "a", Data: []byte(`entities:
  multi: {topics: z, owner: ann, data: upkeep, fields: {presence: occupancy, climate: t}}
policies:
  all: {entities: multi, access: [read, history]}
`)}, policy.File{Path: "b", Data: []byte(`owner: ann
policies:
  lifted: {entities: multi, effect: deny, from: 2026-01-07T10:00:00Z, until: 2026-01-07T11:00:00Z}
  private: {data: presence, effect: deny}
`)})
	if err != nil {
		t.Fatal(err)
	}
	set, err := eval.Compile(model, eval.Options{})
	if err != nil {
		t.Fatal(err)
	}
	noon := time.Date(2026, time.January, 7, 12, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		access     policy.Access
		age        time.Duration
		body       string
		want, omit string
	}{
		{policy.Read, 0, `{"t":1,"occupancy":true}`, "constrained: gets climate (all); not presence\n", "lifted"},
		{policy.Read, 0, `{"t":1,"occupancy":true}`, "policies for presence, in the order tried\n  1. private (deny, priority 0, by ann) decides\n", "upkeep"},
		{policy.Read, 0, `{"t":`, "cannot be separated, and not all are granted in full: the payload is not valid JSON\n", "lifted"},
		{policy.History, 90 * time.Minute, `{"t":1}`, "denied: a policy denied it when it was published (lifted)\n", "presence"},
		{policy.History, 25 * time.Hour, `{"t":1}`, "all (allow, priority 0) does not reach back that far\n", "lifted"},
	} {
		report, _ := explain.ForOwner(set, &eval.Request{
			Requester: set.Requester(eval.Client{Name: "bob"}), Access: c.access, Now: noon,
			Message: &eval.Message{Topic: set.Topic("z"), Payload: []byte(c.body), Time: noon.Add(-c.age)},
		}, "ann")
		if text := report.Text(); !strings.Contains(text, c.want) || strings.Contains(text, c.omit) {
			t.Errorf("want %q and not %q in\n%s", c.want, c.omit, text)
		}
	}
}
