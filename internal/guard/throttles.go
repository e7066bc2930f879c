package guard

import (
	"log/slog"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/rules/constraint"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// throttleSaveInterval is also how much of the throttles' counting a crash can undo.
const throttleSaveInterval = time.Second

// KeepThrottles restores the throttles that db holds, and saves them there in the
// background until stop is called. Call it before the first message.
func (g *Guard) KeepThrottles(db *bbolt.DB, log *slog.Logger) (stop func() error, err error) {
	journal, err := store.OpenJournal(db, log, func(key string, record []byte) error {
		return constraint.LoadThrottle(g.constraints, key, record)
	})
	if err != nil {
		return nil, err
	}
	save := func() { constraint.SaveThrottles(g.constraints, journal, time.Now()) }
	save()

	stopped := make(chan struct{})
	var saving sync.WaitGroup
	saving.Go(func() {
		for ticks := time.Tick(throttleSaveInterval); ; {
			select {
			case <-ticks:
				save()
			case <-stopped:
				return
			}
		}
	})
	return func() error {
		close(stopped)
		saving.Wait()
		save()
		return journal.Close()
	}, nil
}
