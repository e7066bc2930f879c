package broker

import (
	"context"
	"errors"

	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// startErasures comes after the upstream, which has to get the clearings, and before any client.
func (b *Broker) startErasures() error {
	steps := erasure.Steps{ClearFolder: b.clearFolder}
	if archive := b.engine.Influx; archive != nil {
		steps.DeletePoints = func(ctx context.Context, e erasure.Erasure) error {
			return archive.Delete(ctx, e.Owner, e.Matches, e.At)
		}
	}
	b.engine.OnClose(b.engine.Erasures.Start(steps, b.log))
	return nil
}

func (b *Broker) clearFolder(e erasure.Erasure) error {
	if err := errors.Join(b.engine.Guard.EraseContext(e), b.hub.Erase(e), b.engine.Dir.ScrubLater()); err != nil {
		return err
	}
	b.engine.Activity.OwnerDid(audit.Erasure, e.Owner, e.Topics, e.At)
	return b.engine.Activity.Flush()
}

// archive returns nil without InfluxDB.
func (b *Broker) archive() history.Reader {
	if b.engine.Influx == nil {
		return nil
	}
	return b.engine.Influx
}
