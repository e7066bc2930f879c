package broker

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// sight is how much of an owner's data a reader may see.
type sight int

const (
	nothing sight = iota
	rounded
	exact
)

// grant is one policy of the model. One in an alarm holds only while the owner's alarm is on.
type grant struct {
	sight   sight
	inAlarm bool
}

type modelMessage struct {
	topic string
	id    int
	sight sight // at its first decision
}

type modelClient struct {
	user    string
	conn    *raw.Client // nil while away
	filters []string
	queue   []modelMessage
}

// model is the manual, written plainly. Every step says exactly what each client must receive.
type model struct {
	*rig
	random     *rand.Rand
	grants     map[[2]string]grant // by owner and reader
	alarms     map[string]bool
	retained   map[string]modelMessage
	clients    []*modelClient
	publishers map[string]*raw.Client
	lastID     int
	seen       [exact + 1]int
}

var modelUsers = []string{"alice", "bob", "eve"}

func TestClientsGetExactlyWhatThePolicyAllows(t *testing.T) {
	for seed := range uint64(3) {
		for _, noCache := range []bool{false, true} {
			t.Run(fmt.Sprintf("seed %d, no cache %v", seed, noCache), func(t *testing.T) {
				t.Parallel()
				m := &model{
					random: rand.New(rand.NewPCG(seed, 0)), grants: map[[2]string]grant{}, alarms: map[string]bool{},
					retained: map[string]modelMessage{}, publishers: map[string]*raw.Client{},
				}
				m.rig = newRig(t, m.policies(), func(r *rig) { r.options.noCache = noCache })
				for _, user := range modelUsers {
					m.clients = append(m.clients, &modelClient{user: user})
				}
				steps := []func(){m.publish, m.publish, m.publish, m.publish, m.subscribe, m.subscribe, m.comeOrGo, m.changeGrant, m.changeGrant, m.toggleAlarm}
				for step := range 400 {
					if pick(m, steps)(); step%150 == 149 {
						m.restart()
					}
				}
				if slices.Contains(m.seen[:], 0) {
					t.Errorf("the run is one-sided: %v denied, rounded and exact", m.seen)
				}
			})
		}
	}
}

func pick[T any](m *model, list []T) T { return list[m.random.IntN(len(list))] }

func (m *model) policies() string {
	var text strings.Builder
	text.WriteString(`
entities:
  data: {topics: ["data/{user}/+"], owner: "{user}"}
  alarm: {topics: ["alarm/{user}"], owner: "{user}"}
policies:
  never: {entities: [data], when: requester.name == "nobody"}
`)
	for pair, g := range m.grants {
		if g.sight == nothing {
			continue
		}
		fmt.Fprintf(&text, "  %s_%s:\n    entities: [data]\n    when:\n      - entity.owner == %[1]q and requester.name == %[2]q\n", pair[0], pair[1])
		if g.inAlarm {
			text.WriteString("      - sensor(\"alarm/{user}\") == 1\n")
		}
		if g.sight == rounded {
			text.WriteString("    constraints: [round: {field: v, step: 10}]\n")
		}
	}
	return text.String()
}

func (m *model) sightOf(reader, name string) sight {
	owner := strings.Split(name, "/")[1]
	g := m.grants[[2]string{owner, reader}]
	switch {
	case owner == reader:
		return exact
	case g.inAlarm && !m.alarms[owner]:
		return nothing
	}
	return g.sight
}

// expect checks that a connected client gets these messages, as they are decided now, and no others.
func (m *model) expect(c *modelClient, inOrder bool, messages ...modelMessage) {
	m.t.Helper()
	var want, got []string
	for _, message := range messages {
		sight := min(message.sight, m.sightOf(c.user, message.topic))
		if m.seen[sight]++; sight != nothing {
			want = append(want, message.topic+modelPayload(message.id, sight))
			p := raw.Next[*packets.Publish](c.conn)
			c.conn.Send(&packets.Puback{PacketID: p.PacketID})
			got = append(got, p.Topic+string(p.Payload))
		}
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

func modelPayload(id int, s sight) string {
	return fmt.Sprintf(`{"id":%d,"v":%s}`, id, map[sight]string{rounded: "90", exact: "87.5"}[s])
}

func (m *model) publisher(user string) *raw.Client {
	if m.publishers[user] == nil {
		m.publishers[user] = m.connect(user)
	}
	return m.publishers[user]
}

func (m *model) publish() {
	m.lastID++
	owner := pick(m, modelUsers)
	writer := pick(m, []string{owner, owner, pick(m, modelUsers)})
	message := modelMessage{topic: "data/" + owner + pick(m, []string{"/a", "/b"}), id: m.lastID, sight: exact}
	payload, retain := modelPayload(message.id, exact), false
	if m.random.IntN(5) == 0 {
		m.connect(writer, raw.Will(message.topic, payload, 0)).Cut()
	} else {
		retain = m.random.IntN(2) == 0
		code := m.publisher(writer).TryPublish(&packets.Publish{Topic: message.topic, Payload: []byte(payload), QoS: pick(m, []byte{1, 2}), Retain: retain})
		same(m.t, "accepted", code == 0, writer == owner)
	}
	if retain && writer == owner {
		m.retained[message.topic] = message
	}
	for _, c := range m.clients {
		if writer == owner && slices.ContainsFunc(c.filters, func(f string) bool { return topic.Match(f, message.topic) }) {
			c.queue = append(c.queue, modelMessage{message.topic, message.id, m.sightOf(c.user, message.topic)})
		}
		m.collect(c)
	}
}

func (m *model) collect(c *modelClient) {
	if c.conn != nil {
		m.expect(c, true, c.queue...)
		c.queue = nil
	}
}

func (m *model) subscribe() {
	c, filter := pick(m, m.clients), pick(m, []string{"data/#", "+/+/a", "data/alice/+", "data/bob/b/#"})
	if c.conn == nil {
		return
	}
	if i := slices.Index(c.filters, filter); i >= 0 {
		c.filters = slices.Delete(c.filters, i, i+1)
		c.conn.Send(&packets.Unsubscribe{PacketID: 1, Topics: []string{filter}})
		raw.Next[*packets.Unsuback](c.conn)
		return
	}
	c.filters = append(c.filters, filter)
	c.conn.Subscribe(filter, 1)
	var matching []modelMessage
	for name, message := range m.retained {
		if topic.Match(filter, name) {
			matching = append(matching, message)
		}
	}
	m.expect(c, false, matching...)
}

func (m *model) comeOrGo() {
	c := pick(m, m.clients)
	if c.conn != nil {
		c.conn.Cut()
		c.conn = nil
		return
	}
	c.conn = m.connect(c.user, raw.Session("the same for all"), raw.ReceiveMaximum(pick(m, []uint16{1, 100})))
	m.collect(c)
}

func (m *model) changeGrant() {
	m.grants[[2]string{pick(m, modelUsers), pick(m, modelUsers)}] = grant{pick(m, []sight{nothing, rounded, exact}), m.random.IntN(2) == 0}
	m.usePolicies(m.policies())
}

func (m *model) toggleAlarm() {
	user := pick(m, modelUsers)
	m.alarms[user] = !m.alarms[user]
	m.publisher(user).Publish("alarm/"+user, map[bool]string{false: "0", true: "1"}[m.alarms[user]], 1)
}

func (m *model) restart() {
	m.rig.restart()
	clear(m.publishers)
	for _, c := range m.clients {
		c.conn = nil
	}
}
