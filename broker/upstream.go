package broker

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/bridge"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/nodesync"
)

type upstreamPart struct {
	bridge *bridge.Bridge // nil without an upstream
	sync   *nodesync.Sync // nil without upstream.sync
}

func (b *Broker) startUpstream() error {
	u := b.cfg.Upstream
	if u == nil {
		return nil
	}
	db, err := b.engine.Dir.DB("bridge")
	if err != nil {
		return err
	}
	link, err := b.hub.Link(delivery.LinkOptions{As: u.As, Filters: bridge.Filters(*u)})
	if err != nil {
		return err
	}
	o := bridge.Options{Upstream: *u, Link: link, DB: db, MaxPacketSize: b.cfg.Limits.MaxPacketSize, Log: b.log, ErasedSince: b.erasedSince}
	if b.upstream.sync != nil {
		o.CatchUp = b.upstream.sync.CatchUp
	}
	if b.upstream.bridge, err = bridge.Start(o); err != nil {
		return err
	}
	b.engine.OnClose(b.upstream.bridge.Close)
	return nil
}

func (b *Broker) erasedSince(since time.Time) bridge.ErasedSince {
	erasures := b.engine.Erasures
	if !erasures.AnySince(since) {
		return nil
	}
	return func(topic string) bool {
		return erasures.Until(b.engine.State().Rules.Set.Topic(topic).Owner(), topic).After(since)
	}
}

// upstreamStatus reports false if no upstream is configured.
func (b *Broker) upstreamStatus() (bridge.Status, bool) {
	if b.upstream.bridge == nil {
		return bridge.Status{}, false
	}
	return b.upstream.bridge.Status(), true
}
