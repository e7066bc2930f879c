package guard

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/policy"
)

var (
	errNoPoint       = errors.New("there was no point to give in the time asked for")
	errOtherName     = errors.New("it would go out under another topic than the one asked for")
	errNewPolicy     = errors.New("its policy changed while the history was being read")
	errAgeCutsPeriod = errors.New("a condition on message.age holds for only a part of its period")
	errTimeTooEarly  = errors.New("its rounded time is before the policy's lookback")
)

// HistoryQuery asks for the past of one topic.
type HistoryQuery struct {
	Client  *Client
	Purpose string
	// Topic is the name under which the client would receive it, so it may hold pseudonyms.
	Topic string
	// The points' positions are from From, and before To.
	From, To time.Time
	// Preview shows the owner what the client would get. Topic is then the real
	// name, and nothing is recorded.
	Preview bool
}

// HistoryPoint is a point as a reader gets it.
type HistoryPoint struct {
	Time time.Time // rounded down, if a constraint rounds times
	// Position is Time, plus a nanosecond for each earlier point that the reader gets with
	// that Time. A query from there on starts with this point.
	Position time.Time
	Payload  []byte // empty only for the owner: a clearing, or one too large to keep
	Format   payload.Layout

	Pseudonymized bool
}

// History yields the points that the client may have, oldest first. Each is decided
// when its turn comes. Whether a point is yielded, and how, does not depend on the
// range that was asked for. An error comes from the archive, and ends it.
func (g *Guard) History(ctx context.Context, archive history.Reader, q HistoryQuery) iter.Seq2[HistoryPoint, error] {
	return func(yield func(HistoryPoint, error) bool) {
		r := g.newHistoryReader(q, time.Now())
		defer r.recordIfEmpty()
		if len(r.plan.grants) == 0 {
			return
		}
		from, before := r.plan.rangeFor(q.From, q.To, r.began)
		// Averages need a period's points before its first one goes out, so they are read twice.
		ahead, stop := iter.Pull2(archive.Points(ctx, r.owner, r.topic.Name, from, r.plan.summedBy(before)))
		defer stop()
		for p, err := range archive.Points(ctx, r.owner, r.topic.Name, from, before) {
			if err == nil {
				err = r.sumUpFor(p.Time, ahead)
			}
			if err != nil {
				yield(HistoryPoint{}, err)
				return
			}
			given, outcome := r.give(p)
			switch {
			case outcome.Verdict == eval.Denied, given.Position.Before(q.From):
			case !given.Position.Before(q.To):
				return
			default:
				if r.recordOnce(outcome); !yield(given, nil) {
					return
				}
			}
		}
	}
}

// historyReader is the state of one query.
type historyReader struct {
	HistoryQuery
	guard   *Guard
	began   time.Time
	topic   Topic // under its real name
	owner   string
	request Request
	plan    historyPlan
	past    *constraint.Past

	decider  Decider
	message  mqtt.Message
	summed   time.Time // the newest point that averages have seen
	position time.Time // of the last point given
	recorded map[eval.Decision]bool
}

func (g *Guard) newHistoryReader(q HistoryQuery, now time.Time) *historyReader {
	r := &historyReader{HistoryQuery: q, guard: g, began: now, past: constraint.NewPast(g.constraints, now), recorded: map[eval.Decision]bool{}}
	r.request = Request{Client: q.Client, Purpose: q.Purpose}
	r.findTopic()
	for _, p := range r.plan.grants {
		r.past.SetLookback(p.fileOwner, p.name, p.lookback)
	}
	return r
}

// open makes a point the decider's message. Its QoS and retain flag are not kept.
func (r *historyReader) open(p history.Point) error {
	r.message = mqtt.Message{Topic: r.topic.Name, Payload: p.Payload, Time: p.Time}
	d := &r.decider
	err := d.OpenStored(r.guard, &r.topic, stored.Message{Message: &r.message, Origin: stored.Origin{Owner: r.owner}}, time.Now())
	d.input.Access, d.input.State = policy.History, r.past.State
	if d.subject.Topic.Owner() != r.owner {
		return errOtherOwner
	}
	return err
}

// decide passes a point through the path of every message.
func (r *historyReader) decide(p history.Point) eval.Outcome {
	if err := r.open(p); err != nil {
		return withheld(nil, err)
	}
	decision := r.decider.decide(&r.request, policy.History)
	switch {
	case decision.Verdict == eval.Denied, decision.Reason == eval.Owner:
	case len(p.Payload) == 0: // no condition or constraint can tell what it was
		return withheld(decision.Policy, errNoPoint)
	case !r.plan.knows(decision):
		return withheld(decision.Policy, errNewPolicy)
	case r.plan.byAge && !r.holdsForItsPeriods(p, decision):
		return withheld(decision.Policy, errAgeCutsPeriod)
	}
	outcome := *r.decider.apply(&r.request, decision)
	if outcome.Verdict != eval.Denied && !r.Preview && outcome.Topic != r.Topic {
		return withheld(decision.Policy, errOtherName)
	}
	return outcome
}

// holdsForItsPeriods reports whether a point would get the same decision at either end
// of its periods. As a limit on the age moves through a period, each point in turn would
// otherwise be the first, drop out of the mean, or give away its exact time.
func (r *historyReader) holdsForItsPeriods(p history.Point, d eval.Decision) bool {
	for _, p.Time = range append(r.plan.periodEnds(d, p.Time), p.Time) { // its own time last, which leaves it open
		if r.open(p) != nil {
			return false
		}
		then := r.decider.decide(&r.request, policy.History)
		if then.Verdict != d.Verdict || !slices.Equal(evaluator.PoliciesOf(then), evaluator.PoliciesOf(d)) {
			return false
		}
	}
	return true
}

func withheld(by *eval.Policy, cause error) eval.Outcome {
	return eval.Outcome{Decision: eval.Decision{Reason: eval.Withheld, Policy: by}, Err: cause}
}

// give returns a point as the reader gets it, unless the outcome denies it.
func (r *historyReader) give(p history.Point) (HistoryPoint, eval.Outcome) {
	outcome := r.decide(p)
	if outcome.Verdict == eval.Denied {
		return HistoryPoint{}, outcome
	}
	shown, ok := r.plan.shownTime(outcome.Decision, p.Time, r.decider.input.Now)
	if !ok {
		return HistoryPoint{}, withheld(outcome.Policy, errTimeTooEarly)
	}
	if r.position = r.position.Add(1); shown.After(r.position) {
		r.position = shown
	}
	return HistoryPoint{shown, r.position, outcome.Payload, r.decider.subject.Topic.Layout(), outcome.Pseudonymized}, outcome
}

// sumUpFor shows the averages all points of the periods that hold t.
func (r *historyReader) sumUpFor(t time.Time, ahead func() (history.Point, error, bool)) error {
	end := r.plan.summedBy(t)
	if !end.After(t) || !r.summed.Before(end) {
		return nil
	}
	r.past.Forget(t)
	r.past.Summing = true
	defer func() { r.past.Summing = false }()
	for r.summed.Before(end) {
		p, err, more := ahead()
		if err != nil || !more {
			r.summed = end
			return err
		}
		r.decide(p)
		r.summed = p.Time
	}
	return nil
}

// recordOnce enters a query in the activity record, once for each policy that gave it points.
func (r *historyReader) recordOnce(outcome eval.Outcome) {
	if !r.Preview && !r.recorded[outcome.Decision] {
		r.recorded[outcome.Decision] = true
		r.decider.record(&r.request, outcome.Decision, outcome.Err)
	}
}

// recordIfEmpty enters a query that got nothing.
func (r *historyReader) recordIfEmpty() {
	if len(r.recorded) > 0 || r.owner == "" && len(r.plan.grants) == 0 { // anyone can make up a topic
		return
	}
	_ = r.open(history.Point{Time: r.began}) // the record needs only the topic
	if len(r.plan.grants) == 0 {
		r.recordOnce(r.plan.refusal)
	} else {
		r.recordOnce(withheld(r.plan.grants[0].decision.Policy, errNoPoint))
	}
}
