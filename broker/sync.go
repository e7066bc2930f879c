package broker

import (
	"errors"

	"github.com/mqttguard/mqttguard/internal/console"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/nodesync"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

func (b *Broker) openSync() error {
	if b.cfg.Upstream == nil || !b.cfg.Upstream.Sync {
		return nil
	}
	files := &ownerfile.Shared{Folder: b.ownerFiles, Receive: b.engine.ReceiveFiles, Log: b.log}
	if !b.ownerFiles.HasPlace() {
		return errors.New("upstream.sync needs policies to be a folder, in which it keeps owners' files")
	}
	secret, err := store.ReadSecret(b.cfg.SecretFile)
	if err != nil {
		return err
	}
	db, err := b.engine.Dir.DB("sync")
	if err != nil {
		return err
	}
	// The names of the kinds are in the data folder and in the upstream.
	kinds := map[string]records.Kind{
		console.SharedRules:    files,
		console.SharedDevices:  b.accounts.devices.Kind(b.recheckLogins),
		console.SharedErasures: b.engine.Erasures.Kind(),
		"requests":             b.accounts.requests.Kind(),
	}
	b.upstream.sync, err = nodesync.Open(nodesync.Options{DB: db, Secret: secret, Kinds: kinds, Revision: files.OperatorRevision, Log: b.log})
	if err == nil {
		b.engine.OnClose(b.upstream.sync.Close)
	}
	return err
}

// startSync comes before the listeners, so that the first client meets the stops and
// revocations from the time when this node was down.
func (b *Broker) startSync() error {
	if s := b.upstream.sync; s != nil {
		s.Start(b.upstream.bridge)
	}
	return nil
}
