package delivery

import (
	"errors"
	"fmt"
	"log/slog"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/fair"
	"github.com/mqttguard/mqttguard/internal/mqtt"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// ImportRetained adds another broker's retained messages to the database of a hub
// that is not running: all of them, or none. They have no known writer or owner.
// A topic that has a message keeps it, and is not counted in added.
func ImportRetained(db *bbolt.DB, limits config.Limits, log *slog.Logger, messages []*mqtt.Message) (added int, err error) {
	h := new(Hub)
	h.retained.expiring = map[string]*retainedMessage{}
	l := &loader{hub: h}
	journal, err := store.OpenJournal(db, log, func(key string, value []byte) error {
		if key[0] != retainedTag {
			return nil // sessions are left as they are
		}
		return l.load(key, value)
	})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, journal.Close()) }()

	var fresh []*retainedMessage
	for _, m := range messages {
		if old, taken := h.retained.byTopic.Get(m.Topic); !taken || old.expired(m.Time) {
			r := newRetained(m, retainedSource{user: fair.Nobody})
			h.retained.replace(old, r)
			fresh = append(fresh, r)
		}
	}
	if len(fresh) > 0 && h.retained.bytes.Total() > limits.MaxRetainedBytes {
		return 0, fmt.Errorf("the retained messages would take %d bytes; raise limits.max_retained_bytes", h.retained.bytes.Total())
	}
	journal.Atomically(func() {
		for _, r := range fresh {
			journal.Put(r.recordKey(), encodeRetained(r))
		}
	})
	return len(fresh), nil
}
