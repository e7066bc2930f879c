// Package console serves everything on the HTTP address: the owners' pages, the
// API, and health and metrics.
//
// Pages are rendered on the server and work without JavaScript; the one script
// keeps them up to date. No handler takes an owner's name from the request.
// Each sees the broker through the login's own [audience.View] and
// [ownerfile.Draft], which hold nothing of anyone else's.
package console

import (
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/metrics"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/nodesync"
	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// Options are the parts of the broker that the console shows and changes.
type Options struct {
	Guard    *guard.Guard
	Readings guard.Readings
	Activity *audit.Record
	Archive  history.Reader // nil without InfluxDB
	Erasures *erasure.Ledger
	Policies *ownerfile.Folder
	Sync     *nodesync.Sync // nil without upstream.sync
	Status   func() metrics.Status
	Clients  func() []delivery.ClientInfo
	Ready    func() bool
	Accounts

	AllowAnonymous bool
	Location       *time.Location
	Log            *slog.Logger
}

type console struct {
	Options
	log      *ratelog.Logger
	sessions sessions
	turns    turns

	preparing sync.Mutex
	inForce   *audience.Directory
}

// New returns the handler for the whole HTTP address.
func New(o Options) http.Handler {
	c := &console{Options: o, log: ratelog.New(o.Log)}
	mux := http.NewServeMux()
	for pattern, handle := range map[string]func(*visit) error{
		"GET /{$}":              (*visit).myData,
		"GET /picture":          (*visit).picture,
		"POST /stop":            (*visit).stop,
		"POST /conflicts":       (*visit).acceptConflicts,
		"GET /share":            (*visit).share,
		"POST /share/move":      (*visit).move,
		"POST /share/delete":    (*visit).delete,
		"GET /share/rule":       (*visit).openRule,
		"POST /share/rule":      (*visit).submitRule,
		"GET /share/situation":  (*visit).openSituation,
		"POST /share/situation": (*visit).submitSituation,
		"GET /share/file":       (*visit).openFile,
		"POST /share/file":      (*visit).submitFile,
		"GET /people":           (*visit).people,
		"GET /shared":           (*visit).sharedWithMe,
		"GET /activity":         (*visit).activity,
		"GET /history":          (*visit).showHistory,
		"GET /archive":          (*visit).showArchive,
		"GET /archive/erase":    (*visit).confirmErasure,
		"POST /archive/erase":   (*visit).confirmErasure,
		"GET /why":              (*visit).why,
		"POST /why":             (*visit).why,
	} {
		mux.Handle(pattern, c.page(handle))
	}
	for pattern, handle := range apiRoutes {
		mux.Handle(pattern, c.api(handle))
	}
	mux.Handle("GET /static/{name}", http.HandlerFunc(serveStatic))
	mux.HandleFunc("GET /api/v1/openapi.yaml", serveOpenAPI)
	mux.HandleFunc("GET /healthz", probe(func() bool { return true }))
	mux.HandleFunc("GET /readyz", probe(o.Ready))
	c.routeAccounts(mux)

	value, past := c.api((*visit).getValue), c.api((*visit).getHistory)
	return c.protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Not through mux, which would tidy "a//b" and "a/../b" into other topics.
		switch {
		case strings.HasPrefix(r.URL.Path, valuesPath):
			value.ServeHTTP(w, r)
		case strings.HasPrefix(r.URL.Path, historyPath):
			past.ServeHTTP(w, r)
		default:
			mux.ServeHTTP(w, r)
		}
	}))
}

func probe(good func() bool) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if good() {
			_, _ = io.WriteString(w, "ok\n")
		} else {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
		}
	}
}

// directory prepares the rules in force once, and a draft's each time.
func (c *console) directory(rules *ruleset.Rules) *audience.Directory {
	if rules != c.Policies.InForce() {
		return audience.NewDirectory(rules)
	}
	c.preparing.Lock()
	defer c.preparing.Unlock()
	if c.inForce == nil || c.inForce.Rules != rules {
		c.inForce = audience.NewDirectory(rules)
	}
	return c.inForce
}
