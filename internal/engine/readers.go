package engine

import (
	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/store"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// Readers check the records that the data folder cannot check by itself, before
// it is migrated or restored.
func Readers() []store.Reader {
	return []store.Reader{{Name: "context", Read: func(db *bbolt.DB) error {
		context, err := sensorstate.Open(db, sensorstate.Options{})
		if err != nil {
			return err
		}
		return context.Close()
	}}}
}
