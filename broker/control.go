package broker

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mqttguard/mqttguard/internal/control"
)

// startControl lets the commands status and backup reach the broker. It runs
// without them on a file system that has no sockets.
func (b *Broker) startControl() error {
	started := time.Now()
	stop, err := control.Serve(control.Options{
		Folder: b.cfg.DataDir, Status: func() control.Status { return b.controlStatus(started) }, Backup: b.backup, Log: b.log,
	})
	if err != nil {
		b.log.Warn("the data folder takes no socket, so the commands status and backup will not work", "error", err)
	} else {
		b.engine.OnClose(stop)
	}
	return nil
}

// backup first saves what is written in the background. If the disk refuses that,
// a backup is wanted all the more, and what was acknowledged is there anyway.
func (b *Broker) backup(w io.Writer) error {
	for _, err := range []error{b.engine.Context.Stored().Save(), b.engine.Activity.Flush(), b.hub.AwaitSaved(context.Background())} {
		if err != nil {
			b.log.Warn("the backup lacks changes that cannot be saved", "error", err)
		}
	}
	return b.engine.Dir.Backup(w)
}

func (b *Broker) controlStatus(started time.Time) control.Status {
	now, limits := b.status(), &b.cfg.Limits
	d := &now.Delivery
	s := control.Status{
		Ready: !b.closing.Load() && now.StorageFault == nil, Problems: []string{},
		PID: os.Getpid(), Started: started, Revision: now.Rules.Revision, Loaded: now.LoadedAt,
		Connections: d.Connections, Sessions: d.Sessions, Subscriptions: d.Subscriptions, Received: d.Received, Sent: d.Sent,
		Retained: control.Usage{Count: d.Retained, Bytes: d.RetainedBytes, MaxBytes: limits.MaxRetainedBytes},
		Queued:   control.Usage{Count: d.Queued, Bytes: d.QueuedBytes, MaxBytes: limits.MaxTotalQueuedBytes},
		Context:  control.Usage{Count: int64(now.ContextTopics), Bytes: now.ContextBytes, MaxBytes: limits.MaxContextBytes},
	}
	for _, n := range d.Dropped {
		s.Dropped += n
	}
	for i, address := range b.addresses {
		s.Listeners = append(s.Listeners, fmt.Sprintf("%s (%s)", address, protocolName(b.cfg.Listeners[i])))
	}
	if b.httpAddress != nil {
		s.Listeners = append(s.Listeners, fmt.Sprintf("%s (http)", b.httpAddress))
	}
	problem := func(what, cause string) {
		if cause != "" {
			s.Problems = append(s.Problems, what+": "+cause)
		}
	}
	if now.StorageFault != nil {
		problem("cannot save", now.StorageFault.Error())
	}
	if now.ReloadError != nil {
		problem("the files on disk are not in force", now.ReloadError.Error())
	}
	for _, suspended := range now.Rules.Suspended {
		problem("an owner's file is suspended", suspended.Owner)
	}
	if u := now.Upstream; u != nil {
		s.Upstream = &control.Peer{Working: u.Connected, Waiting: u.Backlog}
		problem("upstream", u.Error)
	}
	if db := now.InfluxDB; db != nil {
		s.InfluxDB = &control.Peer{Working: db.Healthy, Waiting: db.Queued}
		problem("InfluxDB", db.Problem)
	}
	return s
}
