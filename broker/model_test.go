package broker

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

const usualModelSteps, usualModelRuns = 900, 4

var (
	modelSteps = flag.Int("model-steps", usualModelSteps, "how many steps each run of the model test takes")
	modelRuns  = flag.Uint64("model-runs", usualModelRuns, "how many runs the model test makes, each with the next seed")
	modelSeed  = flag.Uint64("model-seed", 0, "the seed of the model test's first run")
)

type modelSubscription struct{ purpose, filter string }

type modelClient struct {
	user          string
	conn          *raw.Client // nil while away
	subscriptions []modelSubscription
	queue         []grantedCopy
}

// model takes random steps on a broker, and after each checks that every client
// got exactly what the rules in modelrules_test.go say.
type model struct {
	*rig
	world
	random     *rand.Rand
	clients    []*modelClient
	members    []*modelClient // of one shared subscription; always connected
	publishers map[string]*raw.Client
	console    http.Handler
	lastID     int
}

func TestClientsGetExactlyWhatThePolicyAllows(t *testing.T) {
	var seen sync.Map
	var taken atomic.Int64
	t.Cleanup(func() {
		t.Logf("result: %d steps in %d runs", taken.Load(), *modelRuns)
		for _, rule := range []string{
			"denied", "rounded", "throttled", "next grant", "took turns", "several forms in a group", "fetched",
			"expired", "another owner", "login removed", "writer lost the right", "published in a stop",
		} {
			if _, ok := seen.Load(rule); !ok && !t.Failed() && *modelSteps >= usualModelSteps && *modelRuns >= usualModelRuns {
				t.Errorf("the runs are one-sided: %q never mattered", rule)
			}
		}
	})
	for run := range *modelRuns {
		seed := *modelSeed + run
		noCache := seed%2 == 1
		t.Run(fmt.Sprintf("seed %d, no cache %v", seed, noCache), func(t *testing.T) {
			t.Parallel()
			m := newModel(t, seed, noCache)
			steps := slices.Concat(
				slices.Repeat([]func(){m.publish}, 8), slices.Repeat([]func(){m.fetchAll, m.subscribe, m.comeOrGo, m.changeGrant}, 3),
				[]func(){m.changeWriter, m.changeWriter, m.changeOwner, m.stopOrResume, m.stopOrResume, m.toggleAlarm, m.toggleGuest},
			)
			for step := range *modelSteps {
				pick(m, steps)()
				taken.Add(1)
				if step%900 == 400 {
					m.letTimePass()
				}
				if step%150 == 149 {
					m.restart()
				}
			}
			for rule := range m.seen {
				seen.Store(rule, true)
			}
		})
	}
}

func newModel(t *testing.T, seed uint64, noCache bool) *model {
	m := &model{random: rand.New(rand.NewPCG(seed, 0)), publishers: map[string]*raw.Client{}, world: world{
		owners: map[string]string{}, grants: map[grantKey]grant{}, alarms: map[string]bool{}, guestGone: true,
		retained: map[string]*modelMessage{}, latest: map[string]*modelMessage{}, spent: map[[2]string]int{}, seen: map[string]bool{},
	}}
	for _, user := range modelUsers {
		m.owners[user] = user
		m.clients = append(m.clients, &modelClient{user: user})
		for _, purpose := range []string{"care", "research", "research"} {
			m.members = append(m.members, &modelClient{user: user, subscriptions: []modelSubscription{{purpose, "data/+/a"}}})
		}
	}
	m.rig = newRig(t, m.policies(), func(r *rig) { r.options.noCache, r.cfg.HTTP = noCache, &config.HTTP{Address: "127.0.0.1:0"} })
	m.attach()
	for range 20 {
		m.changeGrant()
		m.changeWriter()
	}
	return m
}

func pick[T any](m *model, list []T) T { return list[m.random.IntN(len(list))] }

func (m *model) oneIn(n int) bool { return m.random.IntN(n) == 0 }

// attach connects what is always connected.
func (m *model) attach() {
	m.console = m.newConsole()
	for _, c := range m.members {
		sub := c.subscriptions[0]
		c.conn = m.connect(c.user).Subscribe("$share/g/$purpose/"+sub.purpose+"/"+sub.filter, 0)
	}
}

func (m *model) restart() {
	m.rig.restart()
	clear(m.publishers)
	for _, c := range m.clients {
		c.conn = nil
	}
	m.attach()
}

func (m *model) publisher(user string) *raw.Client {
	if m.publishers[user] == nil {
		m.publishers[user] = m.connect(user)
	}
	return m.publishers[user]
}

// expect checks that a connected client gets these messages, and no others.
func (m *model) expect(c *modelClient, inOrder bool, deliveries []grantedCopy) {
	m.t.Helper()
	var want, got []string
	for _, d := range deliveries {
		want = append(want, d.topic+d.payload(d.form.sight))
	}
	for range want {
		p := raw.Next[*packets.Publish](c.conn)
		c.conn.Send(&packets.Puback{PacketID: p.PacketID})
		got = append(got, p.Topic+string(p.Payload))
	}
	c.conn.ExpectSilence()
	if !inOrder {
		slices.Sort(want)
		slices.Sort(got)
	}
	if !slices.Equal(got, want) {
		m.t.Fatalf("%s got %q, want %q", c.user, got, want)
	}
}

func (c *modelClient) purposesFor(name string) (purposes []string) {
	for _, sub := range c.subscriptions {
		if topic.Match(sub.filter, name) {
			purposes = append(purposes, sub.purpose)
		}
	}
	return purposes
}

func (m *model) publish() { m.publishFor(nil) }

// publishFor publishes a random message with a lifetime in seconds, or with none.
func (m *model) publishFor(lifetime *uint32) *modelMessage {
	outwaitFastThrottles()
	m.lastID++
	flat := pick(m, modelUsers)
	message := &modelMessage{
		topic: "data/" + flat + pick(m, []string{"/a", "/b"}), id: m.lastID, owner: m.owners[flat],
		writer: pick(m, []string{m.owners[flat], m.owners[flat], "guest", "guest", pick(m, modelUsers)}),
	}
	if message.writer == "" || message.writer == "guest" && m.guestGone {
		message.writer = pick(m, modelUsers)
	}
	accepted := m.grantNow(flat, message.writer, writing).sight != nothing
	if lifetime == nil && m.oneIn(6) {
		m.connect(message.writer, raw.Will(message.topic, message.payload(exact), 0)).Cut()
	} else {
		if message.retained = m.oneIn(2); message.retained && m.oneIn(10) {
			message.id = 0
		}
		code := m.publisher(message.writer).TryPublish(&packets.Publish{
			Topic: message.topic, Payload: []byte(message.payload(exact)), QoS: pick(m, []byte{1, 2}),
			Retain: message.retained, Properties: &packets.Properties{MessageExpiry: lifetime},
		})
		same(m.t, "accepted", code == 0, accepted)
	}
	if accepted {
		m.accept(message)
	}
	for _, c := range m.clients {
		if c.conn != nil {
			m.expect(c, true, c.queue)
			c.queue = nil
		}
	}
	m.expectInGroup(message, accepted)
	return message
}

func (m *model) accept(message *modelMessage) {
	m.moment++
	message.stops = slices.DeleteFunc(slices.Clone(m.stops), func(s *stop) bool { return s.flat != message.flat() || !s.until.IsZero() })
	if m.latest[message.topic] = message; message.retained {
		m.retained[message.topic] = message
	}
	if message.id == 0 {
		delete(m.latest, message.topic)
		delete(m.retained, message.topic)
	}
	for _, c := range m.clients {
		c.queue = append(c.queue, m.choose(message, c.user, c.purposesFor(message.topic)...)...)
	}
}

// expectInGroup checks that one of the members who get the message whole got it,
// and one of those under each other grant.
func (m *model) expectInGroup(message *modelMessage, accepted bool) {
	m.t.Helper()
	copies := map[string]int{} // by grant
	for _, c := range m.members {
		got := sentSoFar(c.conn)
		var due []grantedCopy
		if accepted {
			due = m.choose(message, c.user, c.purposesFor(message.topic)...)
		}
		if len(got) > len(due) || len(got) == 1 && got[0] != message.payload(due[0].form.sight) {
			m.t.Fatalf("in the group, %s got %q of %+v", c.user, got, message)
		}
		for _, d := range due {
			name := "whole"
			if d.form != whole {
				name = m.grantNow(d.flat(), c.user, d.purpose).name
			}
			copies[name] += len(got)
			m.note("took turns", len(got) == 0)
		}
	}
	m.note("several forms in a group", len(copies) > 1)
	for name, n := range copies {
		if n != 1 {
			m.t.Fatalf("the members under %q got %d copies of %+v", name, n, message)
		}
	}
}

// sentSoFar returns the payloads that came at QoS 0 before the answer to a ping.
func sentSoFar(c *raw.Client) (payloads []string) {
	c.Send(&packets.Pingreq{})
	for {
		p, ok := raw.Next[packets.Packet](c).(*packets.Publish)
		if !ok {
			return payloads
		}
		payloads = append(payloads, string(p.Payload))
	}
}

// fetchAll reads every topic over HTTP, as one reader.
func (m *model) fetchAll() {
	outwaitFastThrottles()
	reader, purpose := pick(m, modelUsers), pick(m, modelPurposes)
	for _, flat := range modelUsers {
		for _, name := range []string{"data/" + flat + "/a", "data/" + flat + "/b"} {
			request := httptest.NewRequestWithContext(m.t.Context(), http.MethodGet, "/api/v1/values/"+name+"?purpose="+purpose, nil)
			request.SetBasicAuth(reader, testkit.Password(reader))
			answer := httptest.NewRecorder()
			m.console.ServeHTTP(answer, request)
			want := m.fetch(name, reader, purpose)
			if want == "" && answer.Code != http.StatusNotFound || want != "" && answer.Body.String() != want {
				m.t.Fatalf("%s fetched %s for %s: %d %s, want %q", reader, name, purpose, answer.Code, answer.Body, want)
			}
		}
	}
}

func (m *model) subscribe() {
	c := pick(m, m.clients)
	sub := modelSubscription{pick(m, modelPurposes), pick(m, []string{"data/#", "+/+/a", "data/alice/+", "data/bob/b/#"})}
	written := "$purpose/" + sub.purpose + "/" + sub.filter
	if c.conn == nil {
		return
	}
	if i := slices.Index(c.subscriptions, sub); i >= 0 {
		c.subscriptions = slices.Delete(c.subscriptions, i, i+1)
		c.conn.Send(&packets.Unsubscribe{PacketID: 1, Topics: []string{written}})
		raw.Next[*packets.Unsuback](c.conn)
		return
	}
	c.subscriptions = append(c.subscriptions, sub)
	outwaitFastThrottles()
	c.conn.Subscribe(written, 1)
	m.moment++
	var due []grantedCopy
	for name, message := range m.retained {
		if topic.Match(sub.filter, name) && !m.withheld(message) {
			due = append(due, m.choose(message, c.user, sub.purpose)...)
		}
	}
	m.expect(c, false, due)
}

func (m *model) comeOrGo() {
	c := pick(m, m.clients)
	if c.conn != nil {
		c.leave()
		return
	}
	c.conn = m.connect(c.user, raw.Session("the same for all"), raw.ReceiveMaximum(pick(m, []uint16{1, 100})))
	var due []grantedCopy
	for _, d := range c.queue {
		if d.form.sight = m.afterWaiting(d, c.user); d.form.sight != nothing {
			due = append(due, d)
		}
	}
	m.expect(c, true, due)
	c.queue = nil
}

func (c *modelClient) leave() {
	if c.conn != nil {
		c.conn.Cut()
		c.conn = nil
	}
}
