package constraint_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/mqttguard/mqttguard/broker"
	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/constraint"
)

// redact blanks out whatever matches a pattern.
var redact = constraint.Kind{
	Name: "redact",
	New: func(params []byte) (constraint.Func, error) {
		var p struct{ Pattern string }
		if err := json.Unmarshal(params, &p); err != nil || p.Pattern == "" {
			return nil, errors.New("needs a pattern")
		}
		pattern, err := regexp.Compile(p.Pattern)
		if err != nil {
			return nil, err
		}
		return func(m constraint.Message) ([]byte, error) {
			return pattern.ReplaceAllLiteral(m.Payload, []byte("***")), nil
		}, nil
	},
}

const policies = `
entities:
  phone: {topics: [office/phone], owner: null}
policies:
  report: {entities: [phone], access: [write]}
  watch:
    entities: [phone]
    constraints:
      - keep: [event]
      - redact: {pattern: '\+\d+'}
`

// A program embeds the broker and gives its policies one more constraint.
func ExampleKind() {
	dir, err := os.MkdirTemp("", "mqttguard")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	cfg := config.Default()
	cfg.Listeners[0].Address, cfg.AllowAnonymous = "127.0.0.1:0", true
	cfg.Policies, cfg.DataDir = filepath.Join(dir, "policies.yaml"), filepath.Join(dir, "data")
	check(os.WriteFile(cfg.Policies, []byte(policies), 0o600))

	b, err := broker.Start(cfg, broker.Options{Constraints: []constraint.Kind{redact}, Log: slog.New(slog.DiscardHandler)})
	check(err)
	defer func() { check(b.Close()) }()

	client := paho.NewClient(paho.NewClientOptions().AddBroker(b.Addresses()[0].String()))
	wait(client.Connect())
	defer client.Disconnect(100)
	received := make(chan []byte, 1)
	wait(client.Subscribe("office/phone", 0, func(_ paho.Client, m paho.Message) { received <- m.Payload() }))
	wait(client.Publish("office/phone", 0, false, `{"event":"missed a call from +15550100","line":2}`))
	fmt.Printf("%s\n", <-received)
	// Output: {"event":"missed a call from ***"}
}

func wait(token paho.Token) {
	token.Wait()
	check(token.Error())
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
