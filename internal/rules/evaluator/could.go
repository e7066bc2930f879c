package evaluator

import "slices"

// Could is Decide with the open facts turning out in the requester's favour. If
// it denies, Decide does so whatever those facts are. Periods are judged at r.Now
// unless Future is open.
//
// Where an entity has fields, one kind that could be granted is enough. But a write
// with a payload needs every kind in that payload, also while Content is open.
func Could(s *Set, r *Request, open Facts) Decision {
	d, e := s.begin(r)
	if e == nil {
		return d
	}
	e.leaveOpen(open)
	d = decideByPolicies(e)
	if e.open&Purpose == 0 {
		return d
	}
	for i := 0; d.Verdict == Denied && i <= len(e.requester.purposes); i++ {
		if e.purpose, _ = e.requester.Purpose(""); i > 0 {
			e.purpose = e.requester.purposes[i-1]
		}
		d = decideByPolicies(e)
	}
	return d
}

// HasGrant reports whether some grant could hold for a request, were there no denials.
func HasGrant(s *Set, r *Request, open Facts) bool {
	d, e := s.begin(r)
	if e == nil {
		return d.Verdict != Denied
	}
	e.leaveOpen(open)
	return e.isOwnThing() || slices.ContainsFunc(e.topic.Policies(), func(p *Policy) bool {
		return !p.deny && p.isFor(e.access) && p.outlook(e).CanBe(True)
	})
}

func (e *env) leaveOpen(open Facts) {
	if len(e.requester.purposes) == 0 {
		open &^= Purpose // it can state none
	}
	e.open, e.alsoThen = open, false
}

// Way is a decision that a request can get.
type Way struct {
	Decision
	Always bool // it is the decision whenever no earlier way is
}

// Possible lists the decisions that a request for one purpose can get while some
// facts are open, in the order tried, denials included. The last one is Always.
// For a topic with [Kinds] it lists those of each kind in turn.
func Possible(s *Set, r *Request, open Facts) []Way {
	d, e := s.begin(r)
	if e == nil {
		return []Way{{d, true}}
	}
	e.leaveOpen(open &^ Purpose)
	if e.topic.kinds == nil {
		return possibleWays(e)
	}
	var ways []Way
	for _, e.topic = range e.topic.kinds {
		for _, way := range possibleWays(e) {
			if way.Always = false; way.Decision != (Decision{}) && !slices.Contains(ways, way) {
				ways = append(ways, way)
			}
		}
	}
	return append(ways, Way{Always: true})
}

func possibleWays(e *env) (ways []Way) {
	for _, p := range e.topic.Policies() {
		if !p.isFor(e.access) || e.isOwnThing() && (p.FileOwner() != "" || !p.outranksOwners()) {
			continue
		}
		way, can := p.way(p.outlook(e))
		if !can {
			continue
		}
		if ways = append(ways, way); way.Always {
			return ways
		}
	}
	if e.isOwnThing() {
		return append(ways, Way{Decision{Verdict: Granted, Reason: Thing}, true})
	}
	return append(ways, Way{Always: true})
}

// way reports whether p can decide with this outlook, and whether it always does.
func (p *Policy) way(outlook Outlook) (way Way, can bool) {
	way.Always = true
	for _, holds := range []Truth{False, Unknown, True} {
		if !outlook.CanBe(holds) {
			continue
		}
		if d, decides := p.decision(holds); decides {
			way.Decision, can = d, true
		} else {
			way.Always = false
		}
	}
	return way, can
}
