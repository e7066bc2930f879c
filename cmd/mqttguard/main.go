// Command mqttguard is an MQTT broker and proxy that enforces privacy policies.
package main

import (
	"os"

	"github.com/mqttguard/mqttguard/internal/cli"
)

func main() {
	os.Exit(cli.Main())
}
