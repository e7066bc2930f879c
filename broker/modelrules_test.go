package broker

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// This file is the manual, written plainly. model_test.go holds the broker against it.

// sight is how much of a message a reader gets.
type sight int

const (
	nothing sight = iota
	rounded
	exact
)

// The throttles of the model. A slow one passes one message in a run, a fast one all.
const (
	slow = "1h"
	fast = "1ms"
)

func outwaitFastThrottles() { time.Sleep(time.Millisecond) }

// writing stands for the purpose in the key of a grant to write.
const writing = "write"

var (
	modelUsers    = []string{"alice", "bob", "eve"} // each gives a flat its name, and owns it at first
	modelPurposes = []string{"care", "research"}    // the grant for the first has the higher priority
)

type grantKey struct{ flat, user, purpose string }

// grant is one policy. The zero value grants nothing.
type grant struct {
	name        string
	sight       sight
	throttle    string
	inAlarm     bool // it holds only while the flat's alarm is on
	from, until time.Time
}

// form is what a grant does to a message.
type form struct {
	sight    sight
	throttle string
}

var whole = form{sight: exact}

func (g grant) form() form { return form{g.sight, g.throttle} }

func (g grant) running() bool {
	now := time.Now()
	return g.sight != nothing && !now.Before(g.from) && (g.until.IsZero() || now.Before(g.until))
}

// stop is a deny for one reader, above all grants. until is zero while it lasts.
type stop struct {
	flat, reader string
	from, until  time.Time
}

type modelMessage struct {
	topic         string
	id            int // 0 clears the retained message
	owner, writer string
	retained      bool
	expired       bool
	stops         []*stop // that held when it was published
}

func (m *modelMessage) flat() string { return strings.Split(m.topic, "/")[1] }

func (m *modelMessage) payload(s sight) string {
	if m.id == 0 {
		return ""
	}
	return fmt.Sprintf(`{"id":%d,"v":%s}`, m.id, map[sight]string{rounded: "90", exact: "87.5"}[s])
}

// world is all that the rules depend on.
type world struct {
	owners    map[string]string // by flat; "" for no one
	grants    map[grantKey]grant
	stops     []*stop
	alarms    map[string]bool
	guestGone bool
	retained  map[string]*modelMessage
	latest    map[string]*modelMessage

	// spent says at which moment each slow throttle let its message through, by
	// grant and topic. All who are served at one moment get the same message.
	spent  map[[2]string]int
	moment int

	seen map[string]bool // the rules that made a difference
}

// grantNow returns the grant under which a user reads for a purpose, or writes.
func (w *world) grantNow(flat, user, purpose string) grant {
	g := w.grants[grantKey{flat, user, purpose}]
	stopped := slices.ContainsFunc(w.stops, func(s *stop) bool { return s.flat == flat && s.reader == user && s.until.IsZero() })
	switch {
	case w.owners[flat] == user:
		return grant{sight: exact}
	case !g.running(), g.inAlarm && !w.alarms[flat], stopped && purpose != writing:
		return grant{}
	}
	return g
}

// passes reports whether a grant lets a message through now, and counts it if so.
func (w *world) passes(g grant, m *modelMessage) bool {
	if g.throttle != slow || m.id == 0 {
		return g.sight != nothing
	}
	key := [2]string{g.name, m.topic}
	if w.spent[key] == 0 {
		w.spent[key] = w.moment
	}
	return !w.note("throttled", w.spent[key] != w.moment)
}

// withheld is the rule for stored messages.
func (w *world) withheld(m *modelMessage) bool {
	owner := w.owners[m.flat()]
	couldWrite := m.writer == owner || w.grants[grantKey{m.flat(), m.writer, writing}].running() // whatever the alarm says
	return w.note("expired", m.expired) ||
		w.note("another owner", m.owner != "" && m.owner != owner) ||
		w.note("login removed", m.writer == "guest" && w.guestGone) ||
		w.note("writer lost the right", !couldWrite)
}

// grantedCopy is a message as it was granted to one client.
type grantedCopy struct {
	*modelMessage
	purpose string
	form    form
}

// choose returns a client's one copy: under the best grant that lets the message through.
func (w *world) choose(m *modelMessage, reader string, purposes ...string) []grantedCopy {
	tried := false
	for _, purpose := range modelPurposes {
		if g := w.grantNow(m.flat(), reader, purpose); slices.Contains(purposes, purpose) && g.sight != nothing {
			if w.passes(g, m) {
				w.note("next grant", tried)
				w.note("rounded", g.sight == rounded)
				return []grantedCopy{{m, purpose, g.form()}}
			}
			tried = true
		}
	}
	w.note("denied", len(purposes) > 0 && !tried)
	return nil
}

// afterWaiting decides a queued message again. It passes the constraints of both decisions.
func (w *world) afterWaiting(d grantedCopy, reader string) sight {
	w.moment++
	g := w.grantNow(d.flat(), reader, d.purpose)
	if w.withheld(d.modelMessage) || g.form() != d.form && !w.passes(g, d.modelMessage) {
		return nothing
	}
	return min(g.sight, d.form.sight)
}

// fetch returns what a reader gets over HTTP, or "".
func (w *world) fetch(topic, reader, purpose string) string {
	w.moment++
	m := w.latest[topic]
	if m == nil {
		m = w.retained[topic]
	}
	if m == nil || w.withheld(m) {
		return ""
	}
	g := w.grantNow(m.flat(), reader, purpose)
	stoppedThen := slices.ContainsFunc(m.stops, func(s *stop) bool { return s.reader == reader && slices.Contains(w.stops, s) })
	if w.note("published in a stop", g.name != "" && stoppedThen && !m.retained) || !w.passes(g, m) {
		return ""
	}
	w.note("fetched", true)
	return m.payload(g.sight)
}

func (w *world) note(rule string, applies bool) bool {
	if applies {
		w.seen[rule] = true
	}
	return applies
}

// policies writes the world as a policy file.
func (w *world) policies() string {
	var text strings.Builder
	text.WriteString("requesters:\n")
	for _, user := range modelUsers {
		fmt.Fprintf(&text, "  %s: {purposes: [care, research]}\n", user)
	}
	text.WriteString("entities:\n  alarm: {topics: [\"alarm/{user}\"], owner: \"{user}\"}\n")
	for flat, owner := range w.owners {
		if owner == "" {
			owner = "null"
		}
		fmt.Fprintf(&text, "  %s: {topics: [data/%[1]s/+], owner: %s}\n", flat, owner)
	}
	text.WriteString("policies:\n  never: {entities: [alarm], when: requester.name == \"nobody\"}\n")
	for i, s := range w.stops {
		fmt.Fprintf(&text, "  stop%d: {entities: [%s], effect: deny, priority: 9, when: requester.name == %q%s}\n", i, s.flat, s.reader, period(s.from, s.until))
	}
	for key, g := range w.grants {
		if g.sight != nothing {
			fmt.Fprintf(&text, "  %s: {%s}\n", g.name, g.keys(key))
		}
	}
	return text.String()
}

func (g grant) keys(key grantKey) string {
	when := fmt.Sprintf("requester.name == %q", key.user)
	if g.inAlarm {
		when += fmt.Sprintf(` and sensor("alarm/%s") == 1`, key.flat)
	}
	keys := fmt.Sprintf("entities: [%s], when: '%s'%s", key.flat, when, period(g.from, g.until))
	if key.purpose == writing {
		return keys + ", access: [write]"
	}
	keys += fmt.Sprintf(", purposes: [%s], priority: %d", key.purpose, 2-slices.Index(modelPurposes, key.purpose))
	var constraints []string
	if g.sight == rounded {
		constraints = append(constraints, "round: {field: v, step: 10}")
	}
	if g.throttle != "" {
		constraints = append(constraints, "throttle: {every: "+g.throttle+"}")
	}
	if constraints != nil {
		keys += ", constraints: [" + strings.Join(constraints, ", ") + "]"
	}
	return keys
}

func period(from, until time.Time) (keys string) {
	if !from.IsZero() {
		keys += fmt.Sprintf(", from: %q", from.Format(time.RFC3339Nano))
	}
	if !until.IsZero() {
		keys += fmt.Sprintf(", until: %q", until.Format(time.RFC3339Nano))
	}
	return keys
}
