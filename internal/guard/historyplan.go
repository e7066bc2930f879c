package guard

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// historyPlan is what is known of a query before any point is read. It says what to
// read, and spares the archive a query that must come to nothing. It grants nothing.
type historyPlan struct {
	grants  []historyGrant // those that could give a point
	refusal eval.Outcome   // why there are none
	// timeStep is set if the payload chooses among the grants. All points then get the
	// coarsest times, or an exact time would date the rounded one that comes before it.
	timeStep time.Duration
	// byAge is set if a condition on message.age may decide.
	byAge bool
}

type historyGrant struct {
	constraint.Periods
	decision                     eval.Decision
	fileOwner, name, constraints string // these outlast a reload
	lookback                     time.Duration
}

var pseudonymLevel = regexp.MustCompile(`^p[0-9a-f]{16}$`)

// findTopic plans for the topic that the reader knows by the name asked for. One
// with pseudonyms is looked for among the topics that have a value.
func (r *historyReader) findTopic() {
	levels := strings.Split(r.Topic, "/")
	for i, level := range levels {
		if pseudonymLevel.MatchString(level) {
			levels[i] = "+"
		}
	}
	if filter := strings.Join(levels, "/"); filter != r.Topic && !r.Preview {
		anyOwner := func(string) bool { return true }
		var found string
		for _, name := range r.guard.topicsWithValues(anyOwner, func(name string) bool { return topic.Match(filter, name) }) {
			if r.planFor(name, filter); len(r.plan.grants) > 0 {
				found = name // and go on, or the time taken would tell where the real name sorts
			}
		}
		if found != "" {
			r.planFor(found, filter)
			return
		}
	}
	if r.Preview {
		r.planFor(r.Topic, "#")
	} else {
		r.planFor(r.Topic, r.Topic)
	}
}

// planFor finds the grants under which the reader could get a topic by the name asked for.
func (r *historyReader) planFor(name, filter string) {
	d := &r.decider
	r.topic, r.request.Filter, r.plan = Topic{Name: name}, filter, historyPlan{}
	// Of all constraints, only a pseudonym changes a clearing.
	d.Open(r.guard, &r.topic, &mqtt.Message{Topic: name, Retain: true, Time: r.began}, r.began)
	d.input.Access, d.input.Preview = policy.History, true
	d.setRequester(&r.request)
	r.owner = d.subject.Topic.Owner()

	byPayload, coarsest := evaluator.Kinds(d.subject.Topic) != nil, time.Duration(0)
	for _, way := range evaluator.Possible(d.set, &d.input, evaluator.Content) {
		r.plan.byAge = r.plan.byAge || way.Policy != nil && readsAge(way.Policy.Definition().When)
		switch outcome := d.set.Apply(&d.input, way.Decision); {
		case outcome.Verdict == eval.Denied:
			r.plan.refuse(outcome)
		case outcome.Topic != r.Topic && !r.Preview:
			r.plan.refuse(withheld(way.Policy, errOtherName))
		default:
			grant := newHistoryGrant(way.Decision)
			r.plan.grants, coarsest = append(r.plan.grants, grant), max(coarsest, grant.Time)
			byPayload = byPayload || way.Policy != nil && evaluator.FactsOf(way.Policy.Definition().When)&evaluator.Content != 0
		}
	}
	if byPayload {
		r.plan.timeStep = coarsest
	}
}

func readsAge(c policy.Condition) bool {
	for o := range language.Operands(c) {
		if f, ok := o.(*policy.Field); ok && f.Root == policy.RootMessage && f.Name == "age" {
			return true
		}
	}
	return false
}

// refuse keeps the first refusal that has something to say.
func (p *historyPlan) refuse(outcome eval.Outcome) {
	if p.refusal.Decision == (eval.Decision{}) {
		p.refusal = outcome
	}
}

func newHistoryGrant(d eval.Decision) historyGrant {
	p := d.Policy
	g := historyGrant{evaluator.PeriodsOf(p), d, p.FileOwner(), p.Name(), p.ConstraintsID(), math.MaxInt64}
	if p != nil {
		g.lookback = evaluator.LookbackOf(p.Definition())
	}
	return g
}

func (p *historyPlan) find(by *eval.Policy) *historyGrant {
	for i := range p.grants {
		if g := &p.grants[i]; g.name == by.Name() && g.fileOwner == by.FileOwner() && g.constraints == by.ConstraintsID() {
			return g
		}
	}
	return nil
}

// knows reports whether the plan allowed for all policies of a decision.
func (p *historyPlan) knows(d eval.Decision) bool {
	return !slices.ContainsFunc(evaluator.PoliciesOf(d), func(by *eval.Policy) bool { return p.find(by) == nil })
}

// periodEnds returns the first and the last moment of each period in which a decision puts a point.
func (p *historyPlan) periodEnds(d eval.Decision, published time.Time) (ends []time.Time) {
	for _, by := range evaluator.PoliciesOf(d) {
		g := p.find(by)
		for _, length := range append([]time.Duration{g.Throttle, g.Time}, g.Averages...) {
			if start := constraint.PeriodStart(published, length); length > 0 {
				ends = append(ends, start, start.Add(length-1))
			}
		}
	}
	return ends
}

// rangeFor returns the times of all points that bear on those in the range asked for.
func (p *historyPlan) rangeFor(from, to, now time.Time) (start, before time.Time) {
	var lookback, reach, step time.Duration
	for _, g := range p.grants {
		periods := g.Throttle
		for _, window := range g.Averages {
			periods += window
		}
		lookback, reach, step = max(lookback, g.lookback), max(reach, periods), max(step, g.Time)
	}
	return slices.MaxFunc([]time.Time{from.Add(-reach - step), now.Add(-lookback), time.Unix(0, 0)}, time.Time.Compare),
		slices.MinFunc([]time.Time{to.Add(step), now}, time.Time.Compare)
}

// summedBy returns when the last period of an average ends that holds t, or t without averages.
func (p *historyPlan) summedBy(t time.Time) time.Time {
	last := t
	for _, g := range p.grants {
		for _, window := range g.Averages {
			if end := constraint.PeriodStart(t, window).Add(window); end.After(last) {
				last = end
			}
		}
	}
	return last
}

// shownTime returns the time that a granted point gets. The lookback goes by that
// time too, or the moment at which a point drops out of it would date the point.
func (p *historyPlan) shownTime(d eval.Decision, published, now time.Time) (shown time.Time, ok bool) {
	step, lookback := p.timeStep, time.Duration(math.MaxInt64)
	for _, by := range evaluator.PoliciesOf(d) {
		g := p.find(by)
		step, lookback = max(step, g.Time), min(lookback, g.lookback)
	}
	shown = constraint.PeriodStart(published, step)
	return shown, now.Sub(shown) <= lookback
}
