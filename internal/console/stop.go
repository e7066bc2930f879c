package console

import (
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

// stop makes or lifts a stop. It needs no revision: it means the same whatever
// else has changed, and must not fail for that.
func (v *visit) stop() error {
	posted := v.r.PostForm
	notice, change := "stopped", func(d *ownerfile.Draft) (*ownerfile.Draft, error) {
		return withStop(d, posted.Get("on"), posted.Get("who"))
	}
	if posted.Has("lift") {
		notice, change = "resumed", func(d *ownerfile.Draft) (*ownerfile.Draft, error) { return withoutStops(d, posted["lift"]) }
	}
	if _, err := v.Policies.Save(v.user, ownerfile.AnyRevision, change); err != nil {
		return err
	}
	return v.redirect("/" + v.dataQuery(notice) + "#" + shortID(posted.Get("on")))
}

// withStop denies a requester, or without a name everyone, all of a topic's entity.
func withStop(d *ownerfile.Draft, topicName, requester string) (*ownerfile.Draft, error) {
	topic := d.Rules.Set.Topic(topicName)
	if topic.Owner() != d.Owner {
		return nil, errNotYours
	}
	who := form.Who{Everyone: requester == "", People: []string{requester}}
	when, err := who.Condition()
	if err != nil {
		return nil, err
	}
	entity := topic.Definition()
	stop := &policy.Policy{Deny: true, Priority: ownerfile.StopPriority, Access: []policy.Access{policy.Read}, When: when}
	hidesIt := func(own *policy.Entity) bool { return own.Name == entity.Name && own != entity }
	if !slices.ContainsFunc(d.Rules.Model.OwnerFile(d.Owner).Entities, hidesIt) {
		stop.Entities = []*policy.Entity{entity}
	} else if pattern, err := policy.ParsePattern(policy.Escape(topicName)); err == nil {
		stop.Topics = []policy.Pattern{pattern} // in her file, the name means her own entity
	}
	for _, p := range d.Policies() {
		if ownerfile.IsStop(p) && slices.Equal(p.Entities, stop.Entities) && wording.Policy(p) == wording.Policy(stop) {
			stop.Name = p.Name // a second click
		}
	}
	if stop.Name == "" {
		stop.Name = d.NewName(ownerfile.Policies, "stop "+entity.Name+" for "+wording.Who(who))
	}
	return d.Put(policy.OwnerFile{Policies: []*policy.Policy{stop}})
}

func withoutStops(d *ownerfile.Draft, names []string) (*ownerfile.Draft, error) {
	var stops []string
	for _, p := range d.Policies() {
		if ownerfile.IsStop(p) && slices.Contains(names, p.Name) {
			stops = append(stops, p.Name)
		}
	}
	if len(stops) == 0 {
		return d, nil
	}
	return d.Delete(ownerfile.Policies, stops...)
}
