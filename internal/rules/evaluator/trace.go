package evaluator

import (
	"cmp"
	"slices"

	"github.com/mqttguard/mqttguard/policy"
)

// Trace shows how a request is decided.
type Trace struct {
	Decision
	Purpose string // as stated, or the requester's default
	Steps   []Step // the topic's policies in the order they are tried, kind by kind; none if no policy has a say
}

// Step is what became of one policy.
type Step struct {
	Policy *Policy
	Kind   string // of data, if the message has several and this step is about one
	Result StepResult
	When   *Evaluation // nil if the policy has no condition, or it was not evaluated
}

// StepResult says whether a policy decided, or why not.
type StepResult string

// The results of a step.
const (
	StepDecides      StepResult = "decides"
	StepDoesNotHold  StepResult = "does not hold"
	StepOtherAccess  StepResult = "is for another kind of access"
	StepOtherPurpose StepResult = "is for other purposes"
	StepOtherTopics  StepResult = "is for other topics"
	StepOtherPeriod  StepResult = "does not count at this time"
	StepTooOld       StepResult = "does not reach back that far"
	StepNotReached   StepResult = "is not reached"
)

// Evaluation is the value of a condition and of all its parts, including those
// that a decision would not have needed.
type Evaluation struct {
	Condition policy.Condition
	Truth     Truth
	Why       string // for a simple condition that is unknown
	Terms     []Evaluation
	Operands  []Operand // without the constants

	// Inside is a situation's own condition at this moment, where the trace first
	// meets that instance. With "for" and "hold", its Truth can differ.
	Inside *Evaluation

	// Foreign is set if the value rests on context that is not the topic's
	// owner's, such as another person's sensor.
	Foreign bool
}

// Operand is the value of one side of a comparison.
type Operand struct {
	Operand policy.Operand
	Value   string // as a condition would spell it, shortened if long; "" if there is none
}

// Explain decides a request with Decide, and shows each policy on the way.
func (s *Set) Explain(r *Request) Trace {
	topic, requester := s.resolve(r)
	trace := Trace{Decision: s.Decide(r)}
	trace.Purpose, _ = requester.Purpose(r.Purpose)
	if trace.Policy == nil && trace.Reason != NoPolicy && trace.Reason != Indivisible {
		return trace
	}
	e := r.environment(topic, requester, trace.Purpose)
	shown := map[Instance]bool{}
	if topic.kinds == nil {
		trace.Steps = steps(e, trace.Decision, "", shown)
		return trace
	}
	present := r.Message.divideBy(topic.fields).kinds
	for i, view := range topic.kinds {
		if e.topic = view; holdsKind(present, i) {
			trace.Steps = append(trace.Steps, steps(e, decideByPolicies(e), topic.fields.nameOf(i), shown)...)
		}
	}
	return trace
}

// ReadsOthers reports whether a policy that could decide a request, whatever its
// payload, rests on context that is not the topic's owner's.
func ReadsOthers(s *Set, r *Request) bool {
	return slices.ContainsFunc(Possible(s, r, Changing), func(way Way) bool {
		if way.Policy == nil || way.Policy.when == nil {
			return false
		}
		_, e := s.begin(r)
		return way.Policy.when.evaluate(e, map[Instance]bool{}).Foreign
	})
}

// KindsIn returns the kinds of data in a message whose entity has fields, as a Step
// names them. If its payload cannot be divided, the error says why.
func KindsIn(m *Message) ([]string, error) {
	if m.Topic.kinds == nil {
		return nil, nil
	}
	division := m.divideBy(m.Topic.fields)
	return m.Topic.fields.namesOf(division.kinds), division.err
}

// steps shows what became of each of the topic's policies on the way to d.
func steps(e *env, d Decision, kind string, shown map[Instance]bool) (all []Step) {
	for _, p := range e.topic.Policies() {
		step := Step{Policy: p, Kind: kind}
		switch {
		case !p.isFor(e.access):
			step.Result = StepOtherAccess
		case !p.coversTopic(e):
			step.Result = StepOtherTopics
		case !p.coversPurpose(e.purpose):
			step.Result = StepOtherPurpose
		case d.Policy != nil && p.rank > d.Policy.rank:
			step.Result = StepNotReached
		case p == d.Policy && d.Reason == DeniedThen:
			then := *e
			then.turnToPublication()
			step.Result, step.When = StepDecides, p.when.evaluate(&then, shown)
		case p.inForce(e) == False:
			step.Result = StepOtherPeriod
		case !p.reachesBack(e):
			step.Result = StepTooOld
		case p == d.Policy:
			step.Result, step.When = StepDecides, p.when.evaluate(e, shown)
		default:
			step.Result, step.When = StepDoesNotHold, p.when.evaluate(e, shown)
		}
		all = append(all, step)
	}
	return all
}

// Policies returns the policies that may decide on the topic, for any kind
// of access, in the order they are tried.
func (t *Topic) Policies() []*Policy {
	var all []*Policy
	for _, s := range t.groups {
		for access := range s.policies {
			all = append(all, s.policies[access].all...)
		}
	}
	slices.SortFunc(all, func(a, b *Policy) int { return cmp.Compare(a.rank, b.rank) })
	return slices.Compact(all)
}

func (c *condition) evaluate(e *env, shown map[Instance]bool) *Evaluation {
	if c == nil {
		return nil
	}
	result := &Evaluation{Condition: c.source}
	for _, term := range c.terms {
		part := term.evaluate(e, shown)
		result.Terms = append(result.Terms, *part)
		result.Foreign = result.Foreign || part.Foreign
	}
	e.foreign = &result.Foreign
	defer func() { e.foreign = nil }()
	result.Truth = c.holds(e)

	if c.situation != nil {
		result.Inside = c.situation.evaluateInside(e, shown)
	}
	values := make([]*value, len(c.operands))
	for i, o := range c.operands {
		values[i] = o.read(e, new(value))
		if _, isConstant := o.source.(*policy.Literal); !isConstant {
			result.Operands = append(result.Operands, Operand{o.source, values[i].spell()})
		}
	}
	if result.Truth == Unknown && c.terms == nil && result.Inside == nil {
		result.Why = c.whyUnknown(values)
	}
	return result
}

func (r *situationRef) evaluateInside(e *env, shown map[Instance]bool) *Evaluation {
	key, ok := r.instance(e)
	instance := Instance{r.target, string(key)}
	if !ok || shown[instance] {
		return nil
	}
	shown[instance] = true
	return r.target.when.evaluate(&env{now: e.now, context: e.context, topic: e.topic, key: instance.Key}, shown)
}
