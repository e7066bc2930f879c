// Package control lets commands ask a running broker, over HTTP on a socket in its
// data folder. There is no login: whoever can open the socket can read the folder.
package control

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// patience is how long either side waits for the other to go on.
	patience = time.Minute
	// failureTrailer says why a backup has ended early, which a status code cannot.
	failureTrailer = "Failure"
)

// Status is how a broker is doing. It holds no payload and no secret.
type Status struct {
	// Ready is false while the broker is closing or cannot save.
	Ready bool `json:"ready"`
	// Problems are what needs the operator's attention.
	Problems  []string  `json:"problems"`
	PID       int       `json:"pid"`
	Started   time.Time `json:"started"`
	Listeners []string  `json:"listeners"`
	Revision  string    `json:"revision"`
	Loaded    time.Time `json:"loaded"`

	Connections   int64  `json:"connections"`
	Sessions      int64  `json:"sessions"`
	Subscriptions int64  `json:"subscriptions"`
	Received      uint64 `json:"received"`
	Sent          uint64 `json:"sent"`
	Dropped       uint64 `json:"dropped"`

	Retained Usage `json:"retained"`
	Queued   Usage `json:"queued"`
	Context  Usage `json:"context"`

	Upstream *Peer `json:"upstream,omitempty"`
	InfluxDB *Peer `json:"influxdb,omitempty"`
}

// Usage is how full a store is.
type Usage struct {
	Count    int64 `json:"count"`
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"max_bytes"`
}

// Peer is a server that the broker sends to.
type Peer struct {
	Working bool `json:"working"`
	Waiting int  `json:"waiting"` // messages or points
}

// Options are what Serve needs.
type Options struct {
	Folder string // the data folder, which the caller has locked
	Status func() Status
	Backup func(io.Writer) error
	Log    *slog.Logger
}

// Serve answers until stop is called, which also breaks off a running backup.
func Serve(o Options) (stop func() error, err error) {
	listener, err := listen(o.Folder)
	if err != nil {
		return nil, err
	}
	var backingUp sync.Mutex
	routes := http.NewServeMux()
	routes.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(o.Status()) // fails only if the command has gone
	})
	routes.HandleFunc("GET /backup", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Trailer", failureTrailer)
		if !backingUp.TryLock() {
			w.Header().Set(failureTrailer, "another backup is under way")
			return
		}
		defer backingUp.Unlock()
		if err := o.Backup(impatientWriter{w}); err != nil {
			o.Log.Warn("backup failed", "error", err)
			w.Header().Set(failureTrailer, err.Error())
			return
		}
		o.Log.Info("backup made")
	})
	server := &http.Server{Handler: routes, ReadTimeout: patience, ErrorLog: slog.NewLogLogger(o.Log.Handler(), slog.LevelWarn)}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it fails only when closed
	return func() error {
		_ = server.Close() // the listener's error is of no use
		serving.Wait()
		backingUp.Lock() // for good
		if err := os.Remove(filepath.Join(o.Folder, socketName)); !errors.Is(err, os.ErrNotExist) {
			return err
		}
		return nil
	}, nil
}

// impatientWriter gives up on a command that has stopped reading, as the databases
// cannot reuse their pages during a backup.
type impatientWriter struct{ http.ResponseWriter }

func (w impatientWriter) Write(p []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(patience)) // fails only if the write does
	return w.ResponseWriter.Write(p)
}
