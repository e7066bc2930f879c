package broker

import (
	"github.com/mqttguard/mqttguard/internal/history"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// influxPart is what InfluxDB adds to the context store, which opens after it.
type influxPart struct {
	providers map[string]sensorstate.Provider
	archive   history.Archive
}

func (b *Broker) startInflux() error { return nil }
