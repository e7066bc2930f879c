package demo

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// password is every user's, as the example's password file has it.
const password = "demo"

// viewers are the subscribers, in the order of their columns.
var viewers = []struct {
	role, user string
	terms      [2]string // what the example's policy grants, in a few words
	colour     style
}{
	{"patient", patientName, [2]string{"owns the", "data"}, green},
	{"relative", "bob", [2]string{"1 km grid,", "no numbers"}, cyan},
	{"doctor", "carol", [2]string{"only in an", "emergency"}, red},
	{"researcher", "study", [2]string{"pseudonym,", "rounded"}, yellow},
	{"stranger", "eve", [2]string{"no policy,", "no data"}, magenta},
}

// A sight is what one viewer received in one scene. Fields that did not arrive are empty.
type sight struct {
	whose    string // the name in the topic
	bpm      string
	lat, lon string
	wifi     string
	messages int
}

// A cast is the demo's MQTT clients.
type cast struct {
	watch, phone paho.Client
	clients      []paho.Client

	mu     sync.Mutex
	sights []sight
}

func connectCast(address string) (*cast, error) {
	c := &cast{sights: make([]sight, len(viewers))}
	var errs []error
	connect := func(user string) paho.Client {
		client := paho.NewClient(paho.NewClientOptions().AddBroker("tcp://" + address).SetProtocolVersion(4).
			SetClientID("demo-" + user).SetUsername(user).SetPassword(password).SetAutoReconnect(false).SetKeepAlive(time.Hour))
		c.clients = append(c.clients, client)
		errs = append(errs, wait("connecting "+user, client.Connect()))
		return client
	}
	c.watch, c.phone = connect(patientName+"-watch"), connect(patientName+"-phone")
	for i, viewer := range viewers {
		receive := func(_ paho.Client, m paho.Message) { c.receive(i, m.Topic(), m.Payload()) }
		errs = append(errs, wait("subscribing "+viewer.user, connect(viewer.user).Subscribe("#", 0, receive)))
	}
	if err := errors.Join(errs...); err != nil {
		c.disconnect()
		return nil, err
	}
	return c, nil
}

func wait(what string, token paho.Token) error {
	if !token.WaitTimeout(30 * time.Second) {
		return fmt.Errorf("%s: no answer", what)
	}
	if err := token.Error(); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

func (c *cast) publish(heart, position string) error {
	// The heart rate goes first, as it decides who gets the position.
	if err := wait("publishing the heart rate", c.watch.Publish("health/"+patientName+"/heart", 1, false, heart)); err != nil {
		return err
	}
	return wait("publishing the position", c.phone.Publish("owntracks/"+patientName+"/phone", 1, false, position))
}

// receive may meet any message, since the audience can publish and change policies too.
func (c *cast) receive(viewer int, topic string, payload []byte) {
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(payload, &fields) // Other payloads are only counted.
	c.mu.Lock()
	defer c.mu.Unlock()
	s := &c.sights[viewer]
	s.messages++
	if levels := strings.Split(topic, "/"); len(levels) > 1 {
		s.whose = levels[1]
	}
	for name, shown := range map[string]*string{"bpm": &s.bpm, "lat": &s.lat, "lon": &s.lon, "SSID": &s.wifi} {
		if value, ok := fields[name]; ok {
			*shown = strings.Trim(string(value), `"`)
		}
	}
}

// collect returns what arrived since the last call.
func (c *cast) collect() []sight {
	c.mu.Lock()
	defer c.mu.Unlock()
	sights := c.sights
	c.sights = make([]sight, len(viewers))
	return sights
}

func (c *cast) disconnect() {
	const milliseconds = 500
	for _, client := range c.clients {
		client.Disconnect(milliseconds)
	}
}
