package evaluator

import "github.com/mqttguard/mqttguard/policy"

// Likeness finds topics that a policy cannot tell apart by their names, so that one
// can answer for the others. The zero value is ready, for one goroutine.
type Likeness struct{ env env }

// Append adds to a key what the condition of p makes of a topic's name. It reports
// false if that depends on who asks or when, so that no two names are alike.
func (l *Likeness) Append(key []byte, p *Policy, t *Topic) ([]byte, bool) {
	l.env.topic = t
	return l.append(key, p.when)
}

func (l *Likeness) append(key []byte, c *condition) (_ []byte, ok bool) {
	if c == nil {
		return key, true
	}
	for _, term := range c.terms {
		if key, ok = l.append(key, term); !ok {
			return key, false
		}
	}
	readsName, readsMore := false, false
	for _, o := range c.operands {
		_, isLiteral := o.source.(*policy.Literal)
		_, isField := o.source.(*policy.Field)
		readsName = readsName || o.facts&topicFacts != 0
		readsMore = readsMore || !isLiteral && (!isField || o.facts != topicFacts)
	}
	switch {
	case !readsName:
		return key, true
	case readsMore || l.env.hasAnyLevel():
		return key, false
	}
	return append(key, '0'+byte(c.holds(&l.env))), true
}
