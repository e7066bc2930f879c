package evaluator

import (
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

// rememberedTopics is how many of the topics that readable() asks about a message keeps resolved.
const rememberedTopics = 8

// sideQuestion is the working memory of readable(), shared by all readers of a message.
type sideQuestion struct {
	topics  []*Topic
	message Message
	request Request
}

// readable compiles readable(TOPIC): whether some policy could let this requester,
// on this connection, subscribe to the topic by its name and get something.
func (s site) readable(c *policy.Call) reader {
	name, set, author := s.topicName(c), s.set, s.author
	return func(e *env, out *value) *value {
		v := name(e, out)
		if v.kind != payload.String || topic.CheckName(v.text) != nil {
			return unusable(v)
		}
		if e.message.side == nil {
			e.message.side = new(sideQuestion)
		}
		q := e.message.side
		about := q.topic(set, v.text)
		if author != "" && about.owner != author { // or she could find out whom others share with
			return missing(notOwned)
		}
		if e.foreign != nil && about.owner != e.topic.owner {
			*e.foreign = true
		}
		q.message.Reset(about, nil, 0, false, e.now)
		q.request = Request{Requester: e.requester, Message: &q.message, Access: policy.Read, Now: e.now}
		d := Could(set, &q.request, Changing&^Connection)
		return boolean(d.Verdict != Denied && about.Pseudonyms(d.Policy) == 0)
	}
}

func (s site) topicName(c *policy.Call) reader {
	pattern, written := language.WrittenTopic(c)
	if !written {
		return s.operand(c.Args[0], nil).read
	}
	template := s.template(pattern.Levels...)
	return func(e *env, out *value) *value {
		name, ok := template.expand(e)
		if !ok {
			return missing(noVariable)
		}
		return out.setText(view(name))
	}
}

func (q *sideQuestion) topic(set *Set, name string) *Topic {
	for _, t := range q.topics {
		if t.name == name && t.set == set {
			return t
		}
	}
	if len(q.topics) == rememberedTopics {
		q.topics = q.topics[:0]
	}
	t := set.Topic(strings.Clone(name))
	q.topics = append(q.topics, t)
	return t
}
