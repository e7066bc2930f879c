package broker

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// These are the model's steps that change the rules, the logins, the context and the time.

func (m *model) randomGrant() grant {
	m.lastID++
	g := grant{name: fmt.Sprint("grant", m.lastID), sight: exact, inAlarm: m.oneIn(4)}
	switch m.random.IntN(12) {
	case 0, 1:
		g.sight = nothing
	case 2:
		g.from = time.Now().AddDate(1, 0, 0)
	case 3:
		g.until = time.Now()
	case 4:
		g.from, g.until = time.Now(), time.Now().AddDate(1, 0, 0)
	}
	return g
}

func (m *model) changeGrant() {
	g := m.randomGrant()
	g.sight, g.throttle = min(g.sight, pick(m, []sight{rounded, exact})), pick(m, []string{"", "", slow, slow, fast})
	reader := pick(m, m.clients)
	if g.throttle == fast && len(reader.queue) > 0 { // how much of a queue would pass depends on the machine
		g.throttle = ""
	}
	m.grants[grantKey{pick(m, modelUsers), reader.user, pick(m, modelPurposes)}] = g
	m.usePolicies(m.policies())
}

func (m *model) changeWriter() {
	m.grants[grantKey{pick(m, modelUsers), pick(m, []string{"guest", pick(m, modelUsers)}), writing}] = m.randomGrant()
	m.usePolicies(m.policies())
}

// changeOwner gives a flat to anyone or no one, and often back to its first owner.
func (m *model) changeOwner() {
	flat := pick(m, modelUsers)
	next := pick(m, []string{flat, flat, flat, "", pick(m, modelUsers)})
	if former := m.owners[flat]; former != "" && former != next { // only retained messages outlast this
		maps.DeleteFunc(m.latest, func(_ string, message *modelMessage) bool { return message.flat() == flat })
	}
	m.owners[flat] = next
	m.usePolicies(m.policies())
}

func (m *model) stopOrResume() {
	if i := slices.IndexFunc(m.stops, func(s *stop) bool { return s.until.IsZero() }); i >= 0 && !m.oneIn(3) {
		m.stops[i].until = time.Now()
	} else {
		m.stops = append(m.stops, &stop{flat: pick(m, modelUsers), reader: pick(m, modelUsers), from: time.Now()})
		m.stops = m.stops[max(0, len(m.stops)-10):]
	}
	m.usePolicies(m.policies())
}

func (m *model) toggleAlarm() {
	flat := pick(m, modelUsers)
	m.alarms[flat] = !m.alarms[flat]
	m.publisher(flat).Publish("alarm/"+flat, map[bool]string{false: "0", true: "1"}[m.alarms[flat]], 1)
}

// toggleGuest gives the guest a login, or now and then removes it.
func (m *model) toggleGuest() {
	users := modelUsers
	if m.guestGone = !m.guestGone && m.oneIn(2); m.guestGone {
		delete(m.publishers, "guest")
	} else {
		users = append([]string{"guest"}, users...)
	}
	m.use(m.cfg.PasswordFile, testkit.Passwords(users...))
}

// letTimePass lets some messages expire, and a flat's grants end without a reload.
// The clients are away meanwhile, so that nothing depends on the machine's speed.
func (m *model) letTimePass() {
	for _, c := range m.clients {
		c.leave()
	}
	lifetime := uint32(1)
	for range 8 {
		m.publishFor(&lifetime).expired = true
	}
	end, flat := time.Now().Add(time.Duration(lifetime)*time.Second), pick(m, modelUsers)
	for key, g := range m.grants {
		if key.flat == flat && key.purpose != "research" && g.running() {
			g.until = end
			m.grants[key] = g
		}
	}
	m.usePolicies(m.policies())
	time.Sleep(time.Until(end))
	m.fetchAll()
}
