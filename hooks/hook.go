package hooks

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	mochi "github.com/mochi-mqtt/server/v2"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/engine"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// HookOptions are the second argument of AddHook. Both fields are required.
type HookOptions struct {
	// Server is the server that the hook is added to. It must not be serving yet.
	Server *mochi.Server
	// Config comes from [config.Load] or [config.Default], and must not change
	// afterwards. Its listeners, logins, console and upstream are not used.
	Config *config.Config
}

// Hook enforces policies in a mochi-mqtt server. Add a new(Hook) with
// [HookOptions]; the server calls its methods. It watches the policies and holds
// the data folder until the server is closed.
type Hook struct {
	mochi.HookBase

	server   *mochi.Server
	allHooks *mochi.Hooks // the server's, this one included
	engine   *engine.Engine
	limits   config.Limits
	log      *ratelog.Logger
	journal  *store.Journal

	// Locks are taken in this order: a topic's, mu, a session's.
	topicLocks    [64]sync.Mutex
	mu            sync.RWMutex
	sessions      map[string]*session // by client id
	subscriptions topic.Tree[map[*subscription]bool]
	savedPurposes map[string]string // from the journal, until sessions are restored

	connections sync.Map // *mochi.Client to *connection
	retained    retainedMessages
	queuedBytes atomic.Int64
	restored    sync.Once
	stopped     atomic.Bool
}

// ID names the hook in the server's log.
func (h *Hook) ID() string { return "mqttguard" }

// Provides lists the events that the hook handles. Logins and the ACL are not
// among them: mochi lets a client pass if any one hook agrees.
func (h *Hook) Provides(event byte) bool {
	switch event {
	case mochi.OnStarted, mochi.OnSessionEstablish, mochi.OnSessionEstablished, mochi.OnDisconnect, mochi.OnClientExpired,
		mochi.OnSubscribe, mochi.OnSubscribed, mochi.OnUnsubscribed, mochi.OnPacketProcessed,
		mochi.OnPublish, mochi.OnWill, mochi.OnSelectSubscribers, mochi.OnRetainMessage, mochi.OnRetainedExpired,
		mochi.OnPacketRead, mochi.OnPacketEncode:
		return true
	}
	return false
}

// Init loads the policies and opens the data folder. After an error the hook is
// not added, so the server must not be started.
func (h *Hook) Init(options any) error {
	o, _ := options.(*HookOptions)
	switch {
	case o == nil || o.Server == nil || o.Config == nil:
		return errors.New("the hook needs &hooks.HookOptions{Server: server, Config: cfg}")
	case h.engine != nil:
		return errors.New("this hook has been added before; use a new(hooks.Hook)")
	case h.Opts == nil || h.Opts.Capabilities != o.Server.Options.Capabilities:
		return errors.New("HookOptions.Server is not the server that the hook is added to")
	}
	h.server, h.limits, h.log = o.Server, o.Config.Limits, ratelog.New(h.Log)
	h.sessions, h.savedPurposes = map[string]*session{}, map[string]string{}
	if err := h.attachToServer(); err != nil {
		return err
	}
	cfg := *o.Config
	cfg.AllowAnonymous = true // whom to let in is the server's decision
	running, err := engine.Open(&cfg, engine.Options{Log: h.Log, RulesChanged: h.forgetRules})
	if err != nil {
		return err
	}
	if err := h.openJournal(running); err != nil {
		return errors.Join(err, running.Close())
	}
	h.engine = running
	running.Guard.UseRetained(&h.retained)
	running.Watch()
	return nil
}

// forgetRules keeps idle clients from holding earlier rules in memory.
func (h *Hook) forgetRules() {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, s := range h.sessions {
		s.conn.who.Forget()
	}
}

// OnStarted takes over what a storage hook has restored.
func (h *Hook) OnStarted() { h.restore() }

// Stop saves what is unsaved and releases the data folder. Nothing is delivered afterwards.
func (h *Hook) Stop() error {
	if h.engine == nil || h.stopped.Swap(true) {
		return nil
	}
	h.cancelWills()
	if err := h.engine.Close(); err != nil {
		h.Log.Error("closing the data folder failed", "error", err) // mochi would log it only when debugging
		return fmt.Errorf("closing the data folder: %w", err)
	}
	return nil
}
