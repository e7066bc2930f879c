package ownerfile

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// How many ended policies a file keeps. Each is still tried for every message.
const (
	maxEndedDenies = 100
	maxEndedGrants = 20
)

// Subject spells whom and what a policy is about: all but its name, place, period and constraints.
func Subject(p *policy.Policy) string {
	bare := &policy.Policy{Deny: p.Deny, Data: p.Data, Entities: p.Entities, Topics: p.Topics, Access: p.Access, Purposes: p.Purposes, When: p.When}
	return string((&policy.OwnerFile{Policies: []*policy.Policy{bare}}).Marshal())
}

// Stops returns those that have not ended.
func (d *Draft) Stops(now time.Time) []*policy.Policy {
	return slices.DeleteFunc(d.Policies(), func(p *policy.Policy) bool { return !IsStop(p) || d.HasEnded(p, now) })
}

// Stop returns a draft in which a policy's subject is denied from now on, named after some words.
func (d *Draft) Stop(stop policy.Policy, words string, now time.Time) (*Draft, error) {
	stop.Deny, stop.Priority, stop.From = true, StopPriority, policy.Moment{Time: now}
	for _, p := range d.Stops(now) {
		if period := evaluator.PeriodOf(d.Rules.Set, p); Subject(p) == Subject(&stop) && period.Contains(now) && period.Until.IsZero() {
			return d, nil // a second click
		}
	}
	if d.suspended && len(d.Problems) > 0 {
		return d.stopWhileSuspended(stop, words)
	} else if len(d.Problems) > 0 {
		return nil, ErrMistake
	}
	stop.Name = d.NewName(Policies, words)
	return d.Put(policy.OwnerFile{Policies: []*policy.Policy{&stop}})
}

// stopWhileSuspended adds a stop to a file that no longer fits the operator's, and leaves its
// problems as they are. Until they are corrected, the stop covers all her entities.
func (d *Draft) stopWhileSuspended(stop policy.Policy, words string) (*Draft, error) {
	file, err := parseDocuments(d.Data)
	if err != nil {
		return nil, err
	}
	for taken := []string{}; ; taken = append(taken, stop.Name) { // d.Rules lack her grants
		stop.Name = d.NewName(Policies, words, taken...)
		if holder, _ := file.find(Policies, stop.Name); holder == nil {
			break
		}
	}
	source, err := parseDocuments((&policy.OwnerFile{Owner: d.Owner, Policies: []*policy.Policy{&stop}}).Marshal())
	if err != nil {
		return nil, err
	}
	file.put(Policies, valueOf(source[0].Content[0], string(Policies)))
	next := *d
	next.Data, err = file.marshal()
	return &next, err
}

// Resume returns a draft in which the named stops end now. They stay in the file,
// so that what was published during them stays hidden.
func (d *Draft) Resume(names []string, now time.Time) (*Draft, error) {
	stops := slices.DeleteFunc(d.Stops(now), func(p *policy.Policy) bool { return !slices.Contains(names, p.Name) })
	if len(stops) == 0 {
		return d, nil
	} else if len(d.Problems) > 0 {
		return nil, ErrMistake
	}
	next, err := d.edit(func(file documents) documents {
		for _, p := range stops {
			if holder, at := file.find(Policies, p.Name); evaluator.PeriodOf(d.Rules.Set, p).Contains(now) {
				set(holder.Content[at+1], "until", &yaml.Node{Kind: yaml.ScalarNode, Value: policy.Moment{Time: now}.String()})
			} else {
				file = file.delete(Policies, p.Name) // it has not begun
			}
		}
		return file
	})
	if err != nil {
		return nil, err
	}
	return next.Tidy(now)
}

// Tidy returns a draft without too many ended policies. The oldest grants go. The
// oldest denies are merged, which hides more of the past and never less.
func (d *Draft) Tidy(now time.Time) (*Draft, error) {
	var denies, grants []*policy.Policy
	for _, p := range d.Policies() {
		if ended := d.HasEnded(p, now); ended && p.Deny {
			denies = append(denies, p)
		} else if ended {
			grants = append(grants, p)
		}
	}
	newestFirst := func(a, b *policy.Policy) int { return b.Until.Time.Compare(a.Until.Time) }
	slices.SortStableFunc(denies, newestFirst)
	slices.SortStableFunc(grants, newestFirst)
	gone := grants[min(len(grants), maxEndedGrants):]
	var merged []*policy.Policy
	if len(denies) > maxEndedDenies {
		old := denies[maxEndedDenies/2:]
		gone, merged = append(gone, old...), d.merge(old, maxEndedDenies/4)
	}
	if len(gone) == 0 {
		return d, nil
	}
	var names []string
	for _, p := range gone {
		names = append(names, p.Name)
	}
	next, err := d.Delete(Policies, names...)
	if err != nil || merged == nil {
		return next, err
	}
	return next.Put(policy.OwnerFile{Policies: merged})
}

// merge makes one deny for each subject. Beyond a number of subjects, one more denies everything.
func (d *Draft) merge(ended []*policy.Policy, subjects int) (merged []*policy.Policy) {
	everything := []policy.Pattern{{Levels: []policy.Level{{Kind: policy.LevelRest}}}}
	subject := func(p *policy.Policy) string { return fmt.Sprint(Subject(p), p.Covered) }
	bySubject := map[string]*policy.Policy{}
	for _, p := range ended {
		into, period := *p, evaluator.PeriodOf(d.Rules.Set, p)
		if bySubject[subject(p)] == nil && len(merged) >= subjects {
			into = policy.Policy{Item: policy.Item{Name: p.Name}, Deny: true, Topics: everything, Access: []policy.Access{policy.Read}}
		}
		known := cmp.Or(bySubject[subject(&into)], &into)
		if known == &into {
			into.From, into.Until = policy.Moment{Time: period.From}, policy.Moment{Time: period.Until}
			bySubject[subject(&into)], merged = known, append(merged, known)
		}
		if known.Priority = max(known.Priority, p.Priority); period.From.Before(known.From.Time) {
			known.From.Time = period.From
		}
		if period.Until.After(known.Until.Time) {
			known.Until.Time = period.Until
		}
	}
	return merged
}
