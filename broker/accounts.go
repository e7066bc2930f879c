package broker

import "github.com/mqttguard/mqttguard/internal/console"

func (b *Broker) consoleAccounts() console.Accounts {
	return console.Accounts{Config: b.cfg}
}
