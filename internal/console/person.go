package console

import (
	"encoding/base64"
	"html/template"
	"iter"
	"slices"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/policy"
)

// Larger reduced pictures are not put into a page that is fetched every few seconds.
const maxInlinePicture = 512 << 10

// A person is a requester on a card.
type person struct {
	requester
	ID        string
	Sights    []*sight
	Stoppable bool
	Kinds     []string // inside the messages, that can be stopped one by one
}

// requester is how a page names someone.
type requester struct {
	Name        string // empty for those that stand for many
	Label, Note string
}

func requesterIn(view *audience.View, name string) requester {
	r := requester{Label: label(name)}
	if r.Label == name {
		r.Name = name
	} else if name == audience.TokenHolders {
		r.Note = "if their role or group there fits the rule"
	}
	if listed := view.Requester(name); listed != nil {
		r.Note = map[string]string{"application": "app", "thing": "device"}[listed.Kind]
	}
	return r
}

// A sight is what a person gets under one policy.
type sight struct {
	*figure.Comparison // nil without a value
	Card               *card
	ID                 string
	IsLess             bool // than the whole message
	Now, Perhaps       bool
	Policy             *policy.Policy
	Sentence           string
	Withheld           string
	Topic              string // if it is not the real one
	Picture            template.URL
}

// byRequester yields the runs of sights that have the same requester.
func byRequester(sights []audience.Sight) iter.Seq[[]audience.Sight] {
	return func(yield func([]audience.Sight) bool) {
		for start, end := 0, 1; start < len(sights); end++ {
			if end == len(sights) || sights[end].Requester != sights[start].Requester {
				if !yield(sights[start:end]) {
					return
				}
				start = end
			}
		}
	}
}

// isDevice reports whether one requester's sights are those of an entity's thing, which needs no rule.
func isDevice(sights []audience.Sight) bool {
	return slices.ContainsFunc(sights, func(s audience.Sight) bool { return s.Policy == nil })
}

func label(requester string) string {
	switch requester {
	case audience.Anyone:
		return "Anyone who can log in"
	case audience.TokenHolders:
		return "Some who log in by single sign-on"
	case audience.Unseen:
		return "Anyone whose name fits"
	case audience.Anonymous:
		return "Anyone without a login"
	}
	return requester
}

// whichNames goes before a sentence about [audience.Unseen]. It is "" for others.
func whichNames(requester string, p *policy.Policy) string {
	if who, _ := form.SplitWho(p.When); requester == audience.Unseen && !who.Everyone {
		return "For " + wording.Who(who) + ". "
	}
	return ""
}

func (c *card) person(view *audience.View, sights []audience.Sight) *person {
	name := sights[0].Requester
	p := &person{requester: requesterIn(view, name), ID: shortID(c.Topic, name)}
	for _, s := range sights {
		p.Stoppable = p.Stoppable || s.Policy.Priority <= ownerfile.StopPriority
		p.Sights = append(p.Sights, c.sight(view, s))
		for kind := range c.Entity.Fields {
			if s.Policy.Priority <= ownerfile.StopPriority && (s.Kinds == nil || slices.Contains(s.Kinds, kind)) {
				p.Kinds = withName(p.Kinds, kind)
			}
		}
	}
	return p
}

func (c *card) sight(view *audience.View, s audience.Sight) *sight {
	shown := &sight{
		Card: c, ID: shortID(c.Topic, s.Requester, s.Policy.FileOwner, s.Policy.Name), Policy: s.Policy,
		Now: s.When == audience.Now, Perhaps: s.When == audience.Perhaps, Sentence: whichNames(s.Requester, s.Policy) + wording.Only(s.Kinds) + view.Say().Grant(s.Policy),
		IsLess: s.Kinds != nil || len(s.Policy.Constraints) > 0,
	}
	if c.Content.IsEmpty() {
		return shown
	}
	outcome := view.Outcome(s)
	if outcome.Err != nil {
		shown.Withheld = wording.Withheld(outcome.Err.Error())
	}
	if outcome.Verdict == eval.Denied {
		return shown
	}
	if outcome.Topic != c.Topic {
		shown.Topic = outcome.Topic
	}
	reduced := figure.Read(outcome.Payload, view.Set.Topic(c.Topic).Layout()).ShowTimes(view.Now.Location())
	shown.Comparison = figure.Compare(c.Content, reduced, s.Policy.Constraints)
	if evaluator.IsExact(s.Policy) {
		shown.Chart = nil // its two lines would be one
	}
	if !shown.Same {
		shown.Picture = inline(reduced)
	}
	return shown
}

// inline returns a picture as an address, or "" if it is none or too large.
func inline(c *figure.Content) template.URL {
	if c.PictureType == "" || len(c.Raw) > maxInlinePicture {
		return ""
	}
	// Both parts are ours: one of two media types, and Base64.
	return template.URL("data:" + c.PictureType + ";base64," + base64.StdEncoding.EncodeToString(c.Raw))
}
