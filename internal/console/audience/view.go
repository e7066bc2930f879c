package audience

import (
	"cmp"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Readings are the broker's latest values. The guard has them.
type Readings interface {
	eval.Context
	Latest(topic string) (sensorstate.Value, bool)
	Topics(owner string) []string
}

// View is one owner's look at her data, at one moment. It is for one goroutine.
type View struct {
	*Directory
	Owner     string
	Now       time.Time
	Readings  Readings
	State     *constraint.State
	Accounts  []string // the names in the password file, and those that tokens have had
	Anonymous bool     // clients may connect without a name
	// Token returns what tokens say of a name, or nil if none can have it. It is nil without single sign-on.
	Token func(name string) *evaluator.Token
	// First, if set, is the same look under other rules. Its list of topics is reused, which is slow to make.
	First *View

	everyone    []string // sorted, once it is needed
	holdings    []Holding
	resolutions map[string]*eval.Topic // of the holdings, by topic
}

// Owns reports whether a topic is the owner's.
func (v *View) Owns(topic string) bool { return v.Owner != "" && v.Set.Topic(topic).Owner() == v.Owner }

// Say returns the words for policies under these rules.
func (v *View) Say() wording.Speaker { return wording.SpeakerFor(v.Rules, v.Owner, v.Now) }

// HasEnded reports whether a policy's period is over.
func (v *View) HasEnded(p *policy.Policy) bool { return evaluator.PeriodOf(v.Set, p).HasEnded(v.Now) }

// When says whether a Sight applies at this moment.
type When uint8

// The values of When, from the most pressing.
const (
	Now     When = iota
	Perhaps      // it rests on someone else's readings, on the connection, or on a token
	AtTimes      // not now, but when the policy's condition holds
)

// Sight is one way in which a requester gets at a topic.
type Sight struct {
	Requester string
	When      When
	Policy    *policy.Policy // nil for one of the entity's things
	Purpose   string         // for which the requester has to ask
	Kinds     []string       // of data inside the messages, if it is not about all

	request  eval.Request
	decision eval.Decision
}

// Sights lists who gets at one of the owner's topics. Those who are treated like
// anyone else are not named: [Anyone] and [TokenHolders] stand for them.
func (v *View) Sights(topic string, access policy.Access) []Sight {
	if !v.Owns(topic) {
		return nil
	}
	q := v.question(topic, access)
	all := q.sightsOf(Anyone)
	common, byToken := slices.Clone(all), q.sightsOf(TokenHolders)
	all = slices.Concat(all, beyond(byToken, common), q.unseenSights())
	if v.Anonymous {
		all = append(all, q.sightsOf(Anonymous)...)
	}
	for _, name := range q.names() {
		if own := q.sightsOf(name); !slices.EqualFunc(own, common, Sight.isLike) && !slices.EqualFunc(own, byToken, Sight.isLike) {
			all = append(all, own...)
		}
	}
	soonest := map[string]When{}
	for _, s := range slices.Backward(all) {
		soonest[s.Requester] = s.When
	}
	slices.SortStableFunc(all, func(a, b Sight) int { return cmp.Compare(soonest[a.Requester], soonest[b.Requester]) })
	return all
}

// SightsOf lists the ways in which one requester gets at one of the owner's topics.
func (v *View) SightsOf(requester, topic string, access policy.Access) []Sight {
	if !v.Owns(topic) {
		return nil
	}
	return v.question(topic, access).sightsOf(requester)
}

func (s Sight) isLike(other Sight) bool {
	if s.Policy == nil || other.Policy == nil {
		return s.Policy == other.Policy
	}
	return s.When == other.When && s.Policy == other.Policy && slices.Equal(s.Kinds, other.Kinds)
}

func (v *View) message(topic string) *eval.Message {
	m := new(eval.Message)
	if latest, ok := v.Readings.Latest(topic); ok {
		m.Reset(v.Set.Topic(topic), latest.Payload, latest.QoS, latest.Retain, latest.Time)
	} else {
		m.Reset(v.Set.Topic(topic), nil, 0, false, v.Now)
	}
	return m
}

// Outcome returns what the requester gets, or would get, of the latest value.
func (v *View) Outcome(s Sight) eval.Outcome {
	outcome := v.Set.Apply(&s.request, s.decision)
	if outcome.Pseudonymized {
		// With the real key, an owner could look up anybody's pseudonym by
		// publishing their name. Without a state, a stand-in key is used.
		s.request.State = nil
		return v.Set.Apply(&s.request, s.decision)
	}
	return outcome
}
