package broker

import (
	"fmt"

	"github.com/mqttguard/mqttguard/internal/storage/history"
	"github.com/mqttguard/mqttguard/internal/storage/influx"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// influxPart is what InfluxDB adds to the context store, which opens after it.
// It is empty without an influxdb section.
type influxPart struct {
	client    *influx.Client
	providers map[string]sensorstate.Provider
	archive   history.Archive
}

func (b *Broker) startInflux() error {
	settings := b.cfg.InfluxDB
	if settings == nil {
		return nil
	}
	client, err := influx.New(settings, b.log)
	if err != nil {
		return err
	}
	b.onClose(func() error {
		client.Close()
		return nil
	})
	b.influx = influxPart{client: client, archive: client, providers: map[string]sensorstate.Provider{}}
	for name, source := range settings.Sources {
		if _, taken := b.options.Providers[name]; taken {
			return fmt.Errorf("context.%s is both a provider and one of influxdb.sources; rename one", name)
		}
		b.influx.providers[name] = client.Source(source)
	}
	return nil
}

// influxStatus reports false if InfluxDB is not configured.
func (b *Broker) influxStatus() (influx.Status, bool) {
	if b.influx.client == nil {
		return influx.Status{}, false
	}
	return b.influx.client.Status(), true
}
