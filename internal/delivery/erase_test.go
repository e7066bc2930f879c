package delivery

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/guard/guardtest"
)

func TestErasureTakesWhatIsInFlightAndSparesWhatIsNewer(t *testing.T) {
	for _, qos := range []byte{1, 2} {
		t.Run(fmt.Sprint("QoS ", qos), func(t *testing.T) {
			db := guardtest.DB(t)
			h, closeHub := openHub(t, guardtest.New(t, alicesFlat), db)
			l := linkAs(t, h, "")
			publishAs(t, h, "alice", "flat/a", "secret", true)
			publishAs(t, h, "alice", "flat/b", "secret", true)
			l.take()
			l.session.flights.at(0).item.QoS = qos
			e := erasure.Erasure{Owner: "alice", Topics: "#", At: time.Now()}
			for !time.Now().After(e.At) { // a coarse clock has to move on
			}
			publishAs(t, h, "alice", "flat/b", "newer", true)
			for range 2 { // as after a crash
				if err := h.Erase(e); err != nil {
					t.Fatal(err)
				}
			}
			closeHub()
			expectNoRecordWith(t, db, "secret")

			h, _ = openHub(t, guardtest.New(t, alicesFlat), db)
			l = linkAs(t, h, "")
			if got := backlog(l); !slices.Equal(got, []string{"newer", ""}) || l.Backlog() != 0 || len(l.Retained("#")) != 1 {
				t.Errorf("the upstream gets %q, %d are left, and %d are retained", got, l.Backlog(), len(l.Retained("#")))
			}
		})
	}
}

func expectNoRecordWith(t *testing.T, db *bbolt.DB, text string) {
	t.Helper()
	err := db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(_ []byte, b *bbolt.Bucket) error {
			return b.ForEach(func(key, value []byte) error {
				if strings.Contains(string(value), text) {
					return fmt.Errorf("the record %q holds %s", key, text)
				}
				return nil
			})
		})
	})
	if err != nil {
		t.Error(err)
	}
}
