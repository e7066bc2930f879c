package bridge

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
)

// Filters returns what the Link has to queue for the upstream.
func Filters(u config.Upstream) []delivery.LinkFilter {
	var outgoing []delivery.LinkFilter
	for _, t := range u.Topics {
		if t.Direction != "in" {
			outgoing = append(outgoing, delivery.LinkFilter{Filter: t.LocalPrefix + t.Filter, QoS: t.QoS})
		}
	}
	return outgoing
}

// filter is a subscription in the upstream.
type filter struct {
	Text string
	QoS  byte
}

// filters select messages from the upstream, by its topics.
type filters []filter

func incomingFilters(topics []config.UpstreamTopic) (filters, error) {
	var r filters
	for _, t := range topics {
		if strings.HasPrefix(t.LocalPrefix+t.Filter, "$share/") || strings.HasPrefix(t.RemotePrefix+t.Filter, "$share/") {
			return nil, fmt.Errorf("upstream.topics: %q is a shared subscription, but each node needs every message of its topics", t.Filter)
		}
		if t.Direction != "out" {
			r = append(r, filter{Text: t.RemotePrefix + t.Filter, QoS: t.QoS})
		}
	}
	return r, nil
}

func (r filters) subscriptions() []mqtt.Subscription {
	list := make([]mqtt.Subscription, len(r))
	for i, f := range r {
		list[i] = mqtt.Subscription{Filter: f.Text, QoS: f.QoS, NoLocal: true, RetainAsPublished: true}
	}
	return list
}

// qos returns the highest QoS among the filters that match name.
func (r filters) qos(name string) (qos byte, ok bool) {
	for _, f := range r {
		if topic.Match(f.Text, name) {
			qos, ok = max(qos, f.QoS), true
		}
	}
	return qos, ok
}

func (r filters) cover(name string) bool {
	_, ok := r.qos(name)
	return ok
}

func (r filters) find(text string) (filter, bool) {
	i := slices.IndexFunc(r, func(f filter) bool { return f.Text == text })
	if i < 0 {
		return filter{}, false
	}
	return r[i], true
}

// disjoint returns filters that cover r and of which no two match one topic.
// Brokers send a copy for each matching subscription, and nothing marks a copy.
func (r filters) disjoint() filters {
	var result filters
	for _, f := range r {
		for {
			i := slices.IndexFunc(result, func(other filter) bool { return shareATopic(f.Text, other.Text) })
			if i < 0 {
				break
			}
			f = filter{Text: widen(f.Text, result[i].Text), QoS: max(f.QoS, result[i].QoS)}
			result = slices.Delete(result, i, i+1)
		}
		result = append(result, f)
	}
	return result
}

func shareATopic(a, b string) bool {
	var index overlap.Index[bool]
	index.Add(a, true)
	return len(index.Sharing(b)) > 0
}

// widen returns the narrowest filter that matches all that a or b does.
func widen(a, b string) string {
	x, y := strings.Split(a, "/"), strings.Split(b, "/")
	var levels []string
	for i := range max(len(x), len(y)) {
		switch {
		case i >= len(x) || i >= len(y) || x[i] == "#" || y[i] == "#":
			return strings.Join(append(levels, "#"), "/")
		case x[i] == y[i]:
			levels = append(levels, x[i])
		default:
			levels = append(levels, "+")
		}
	}
	return strings.Join(levels, "/")
}
