package policy

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
)

func (f *fileLoader) test(item Item, n *node) {
	var y testYAML
	f.yaml.DecodeAs("tests", n, &y)
	f.require(item.Pos, "a test", n, "requester", "topic", "expect")
	if expect := n.Get("expect"); expect != nil {
		f.require(expect.Pos, `"expect"`, expect, "decision")
	}
	item.Name, item.Description = f.name(y.Name), y.Description
	expect := y.Expect.Value
	t := &Test{
		Item:     item,
		ClientID: y.ClientID,
		TLS:      y.TLS,
		Topic:    f.topicName(y.Topic),
		Access:   f.access(y.Access),
		Purpose:  f.purpose(y.Purpose),
		Payload:  f.payload("payload", y.Payload),
		Age:      y.Age,
		QoS:      y.QoS.Value,
		Retain:   y.Retain,
		Expect: Expectation{
			Pos:      y.Expect.Pos,
			Decision: f.choice("decision", expect.Decision, "granted", "constrained", "denied"),
			Policy:   f.name(expect.Policy),
			Payload:  f.payload("payload", expect.Payload),
		},
	}
	if t.Expect.Decision == "denied" && expect.Payload != nil {
		f.errorf(expect.Payload.Pos, "a denied message has no payload to expect")
	}
	f.testRequest(t, &y)
	f.references[&t.Item] = references{policies: []textAt{expect.Policy}, situations: f.testContext(t, &y)}
	if t.Name == "" {
		verb := map[Access]string{Read: "reads", Write: "writes", History: "reads the history of"}[t.Access]
		t.Name = fmt.Sprintf("%s %s %s", cmp.Or(t.Requester, "an anonymous client"), verb, t.Topic)
	} else {
		define(f.loader, "test", f.scope.tests, t)
	}
	f.model.Tests = append(f.model.Tests, t)
}

func (f *fileLoader) testRequest(t *Test, y *testYAML) {
	if r := y.Requester; r != nil && (r.Kind != yamlfile.Null || r.Text == "") { // a written null is anonymous
		f.yaml.DecodeAs("requester", r, &t.Requester)
	}
	if y.Token != nil && f.yaml.ExpectMapping("token", y.Token) {
		t.Token = map[string]Value{}
		maps.Copy(t.Token, f.attributes(RootRequester, y.Token))
	}
	if t.QoS > 2 {
		f.errorf(y.QoS.Pos, `"qos" is 0, 1 or 2`)
	}
	var err error
	if y.IP.Given() {
		if t.IP, err = netip.ParseAddr(y.IP.Value); err != nil {
			f.errorf(y.IP.Pos, `"ip" must be an address such as 10.0.0.7`)
		}
	}
	if y.At.Given() {
		if t.At, err = parseInstant(y.At.Value); err != nil {
			f.errorf(y.At.Pos, `"at" must be a date, a time and an offset, as in 2026-12-24T18:00:00+01:00`)
		}
	}
}

// parseInstant reads RFC 3339, also as the date command and databases print it.
func parseInstant(text string) (time.Time, error) {
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	if t, err := time.Parse("2006-01-02T15:04:05Z0700", text); err == nil {
		return t, nil
	}
	return time.Parse(time.RFC3339, text)
}

// testContext fills in what the test takes as given, and returns the names of its situations.
func (f *fileLoader) testContext(t *Test, y *testYAML) []textAt {
	t.Sensors, t.Context, t.Situations = map[string][]byte{}, map[string][]byte{}, map[string]bool{}
	if y.Sensors != nil && f.yaml.ExpectMapping("sensors", y.Sensors) {
		for _, pair := range y.Sensors.Pairs {
			name := f.topicName(textAt{Value: pair.Key.Text, Pos: pair.Key.Pos})
			t.Sensors[name] = f.payload(name, pair.Value)
		}
	}
	for name, n := range y.Context {
		t.Context[name] = f.payload(name, n)
	}
	var names []textAt
	for name, holds := range y.Situations {
		t.Situations[name] = holds.Value
		names = append(names, textAt{Value: name, Pos: holds.Pos})
	}
	return names
}

func (f *fileLoader) topicName(t textAt) string {
	if err := topic.CheckName(t.Value); err != nil && t.Given() {
		f.errorf(t.Pos, "a test needs the topic of one message: %v", err)
	}
	return t.Value
}

func (f *fileLoader) payload(key string, n *node) []byte {
	switch {
	case n == nil:
		return nil
	case n.Kind == yamlfile.Scalar:
		return []byte(n.Text)
	case n.Kind == yamlfile.Null && n.Text == "":
		f.errorf(n.Pos, `%q is empty; write "" for an empty payload`, key)
	}
	return appendJSON(nil, n, false)
}
