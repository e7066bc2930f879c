package hooks_test

import (
	"fmt"
	"log/slog"
	"os"

	paho "github.com/eclipse/paho.mqtt.golang"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/hooks"
)

// The policy in testdata/policies gives Bob Alice's temperature in steps of five degrees.
func ExampleHook() {
	cfg, err := config.Load("testdata/mqttguard.yaml")
	check(err)
	cfg.DataDir, err = os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(cfg.DataDir)) }()

	// A mochi server, with logins of its own.
	server := mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler)})
	defer func() { check(server.Close()) }()
	users := auth.Users{"alice": {Password: "alice's password"}, "bob": {Password: "bob's password"}}
	check(server.AddHook(new(auth.Hook), &auth.Options{Ledger: &auth.Ledger{Users: users}}))

	// The one line that adds mqttguard.
	check(server.AddHook(new(hooks.Hook), &hooks.HookOptions{Server: server, Config: cfg}))

	listener := listeners.NewTCP(listeners.Config{ID: "tcp", Address: "127.0.0.1:0"})
	check(server.AddListener(listener))
	check(server.Serve())

	connect := func(user string) paho.Client {
		client := paho.NewClient(paho.NewClientOptions().AddBroker(listener.Address()).SetUsername(user).SetPassword(user + "'s password"))
		wait(client.Connect())
		return client
	}
	alice, bob := connect("alice"), connect("bob")
	defer server.Listeners.ClientsWg.Wait() // mochi's Close can hang while a client is leaving
	defer alice.Disconnect(1000)
	defer bob.Disconnect(1000)

	received := make(chan paho.Message, 2)
	wait(bob.Subscribe("home/#", 1, func(_ paho.Client, m paho.Message) { received <- m }))
	wait(alice.Publish("home/alice/door", 1, false, "open"))
	wait(alice.Publish("home/alice/temperature", 1, false, "21.37"))

	m := <-received
	fmt.Printf("bob gets %s on %s\n", m.Payload(), m.Topic())
	// Output: bob gets 20 on home/alice/temperature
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
