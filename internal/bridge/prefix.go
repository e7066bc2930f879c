package bridge

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// SyncPrefix starts the topics in the upstream on which nodes exchange their records.
const SyncPrefix = "mqttguard-sync/"

// syncTopic matches the topics that nodes really use.
var syncTopic = regexp.MustCompile(`^` + SyncPrefix + `[0-9a-f]{8}/([0-9a-f]|nodes)/[0-9a-f]{31,32}$`)

// side is one of upstream.topics as one of the two brokers sees it.
type side struct{ prefix, filter string }

// renaming takes topics from one side to the other. The first entry that fits counts.
type renaming []struct{ from, to side }

func renamings(topics []config.UpstreamTopic) (in, out renaming) {
	for _, t := range topics {
		local, remote := side{t.LocalPrefix, t.LocalPrefix + t.Filter}, side{t.RemotePrefix, t.RemotePrefix + t.Filter}
		if t.Direction != "out" {
			in = append(in, renaming{{from: remote, to: local}}...)
		}
		if t.Direction != "in" {
			out = append(out, renaming{{from: local, to: remote}}...)
		}
	}
	return in, out
}

// apply reports false for a topic that has no name on the other side. With the prefix
// "home/" and the filter "#", neither "home" nor "home/$SYS/a" has one.
func (r renaming) apply(name string) (string, bool) {
	for _, entry := range r {
		if !topic.Match(entry.from.filter, name) {
			continue
		}
		if entry.from.prefix == entry.to.prefix {
			return name, true
		}
		rest, ok := strings.CutPrefix(name, entry.from.prefix)
		if renamed := entry.to.prefix + rest; ok && topic.CheckName(renamed) == nil && topic.Match(entry.to.filter, renamed) {
			return renamed, true
		}
	}
	return "", false
}

// String describes the entries that change a name, and is empty if none does.
func (r renaming) String() string {
	var text strings.Builder
	for _, entry := range r {
		if entry.from.prefix != entry.to.prefix {
			fmt.Fprintf(&text, "%q %q\n", entry.from.filter, entry.to.filter)
		}
	}
	return text.String()
}

// renamingLink shows a Link under the upstream's topics, which are the only ones that
// the rest of the bridge knows. It also counts what comes in.
type renamingLink struct {
	Link
	in, out renaming
	syncs   bool
	report  *reporter
}

var errNoRemoteTopic = errors.New("it has no topic in the upstream, or one that upstream.sync uses")

// isReserved reports whether no message may cross on a topic of the upstream, whatever the
// filters and prefixes say. A node without sync only keeps its clients from other nodes' records.
func (l *renamingLink) isReserved(remote string) bool {
	return strings.HasPrefix(remote, SyncPrefix) && (l.syncs || syncTopic.MatchString(remote))
}

func (l *renamingLink) localTopic(remote string) (string, bool) {
	if l.isReserved(remote) {
		return "", false
	}
	return l.in.apply(remote)
}

func (l *renamingLink) Next(ctx context.Context) (delivery.Outgoing, error) {
	for {
		m, err := l.Link.Next(ctx)
		if err != nil {
			return m, err
		}
		if remote, ok := l.out.apply(m.Topic); ok && !l.isReserved(remote) {
			m.Topic = remote
			return m, nil
		}
		l.Done(m.Seq)
		l.report.skipped("out", m.Topic, errNoRemoteTopic)
	}
}

func (l *renamingLink) Publish(m *mqtt.Message) store.Ticket {
	l.report.received.Add(1)
	return l.write(m, l.Link.Publish)
}

func (l *renamingLink) Keep(m *mqtt.Message) store.Ticket { return l.write(m, l.Link.Keep) }

func (l *renamingLink) write(m *mqtt.Message, write func(*mqtt.Message) store.Ticket) store.Ticket {
	local, ok := l.localTopic(m.Topic)
	if !ok {
		return store.Ticket{}
	}
	if local != m.Topic {
		m = new(*m)
		m.Topic = local
	}
	return write(m)
}

func (l *renamingLink) IsQueued(remote string) bool {
	local, ok := l.localTopic(remote)
	if !ok || !l.Link.IsQueued(local) {
		return false
	}
	target, _ := l.out.apply(local)
	return target == remote
}

func (l *renamingLink) Retained(remote string) []*mqtt.Message {
	if local, ok := l.localTopic(remote); ok {
		return l.Link.Retained(local)
	}
	return nil
}
