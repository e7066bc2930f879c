package console

import (
	"net/url"
	"slices"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/policy"
)

// stop makes or ends a stop. It needs no revision: it means the same whatever
// else has changed, and must not fail for that.
func (v *visit) stop() error {
	posted := v.r.PostForm
	notice, change := "stopped", func(d *ownerfile.Draft) (*ownerfile.Draft, error) { return v.withStop(d, posted) }
	if posted.Has("lift") {
		notice, change = "resumed", func(d *ownerfile.Draft) (*ownerfile.Draft, error) { return d.Resume(posted["lift"], v.now) }
	}
	if _, err := v.Policies.Save(v.user, ownerfile.AnyRevision, change); err != nil {
		return err
	}
	switch back := v.r.URL.Query().Get("back"); back {
	case "people", "share":
		return v.redirect("/" + back + "?done=" + notice + "#" + shortID(posted.Get("who")))
	}
	return v.redirect("/" + v.dataQuery(notice) + "#" + shortID(posted.Get("on")))
}

// withStop denies a requester, or without a name everyone, a kind of data or what the
// form's scope says: "all", the "topic" that it is on, or by default that topic's entity.
func (v *visit) withStop(d *ownerfile.Draft, posted url.Values) (*ownerfile.Draft, error) {
	who := form.Who{Everyone: posted.Get("who") == "", People: []string{posted.Get("who")}}
	when, err := who.Condition()
	if err != nil {
		return nil, err
	}
	stop, what := policy.Policy{Access: []policy.Access{policy.Read}, When: when}, "all"
	topic := d.Rules.Set.Topic(posted.Get("on"))
	entity := topic.Definition()
	// In her file, the name would mean her own entity.
	hidesIt := func(own *policy.Entity) bool { return own.Name == entity.Name && own != entity }
	switch scope := posted.Get("scope"); {
	case scope == "all":
		stop.Access = append(stop.Access, policy.Write)
		stop.Topics = []policy.Pattern{{Levels: []policy.Level{{Kind: policy.LevelRest}}}}
	case topic.Owner() != d.Owner:
		return nil, errNotYours
	case posted.Has("kind"):
		stop.Data, what = []string{posted.Get("kind")}, posted.Get("kind")
	case scope == "topic" || slices.ContainsFunc(d.Rules.Model.OwnerFile(d.Owner).Entities, hidesIt):
		pattern, err := policy.ParsePattern(policy.Escape(topic.Name()))
		if err != nil {
			return nil, errNotYours
		}
		stop.Topics, what = []policy.Pattern{pattern}, entity.Name+" "+wording.Part(entity, topic.Name(), d.Owner)
	default:
		stop.Entities, what = []*policy.Entity{entity}, entity.Name
		stop.When = form.Sparing(when, v.view(d.Rules).Inside(entity))
	}
	return d.Stop(stop, "stop "+what+" for "+wording.Who(who), v.now)
}
