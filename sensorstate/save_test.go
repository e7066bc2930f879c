package sensorstate

import (
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/storage/window"
)

func TestValuesSurviveARestart(t *testing.T) {
	withStore(t, emergency, Options{}, func(t *testing.T, h *harness) {
		long, written := "home/alice/"+strings.Repeat("x", 60_000), time.Now()
		h.publish(long+"1", "one")
		h.publish(long+"2", "two")
		for i := range maxTxRecords + 1 {
			h.publish(fmt.Sprint("home/bob/", i), "x")
		}
		h.wait(routineInterval)
		h.clear("home/bob/0")
		h.publish("home/bob/0", "again")
		h.clear("home/bob/0")
		h.restart(time.Hour, emergency)
		h.expectValue(long+"1", "one")
		h.expectValue("home/bob/0", "")
		if v, _ := h.Latest(long + "2"); !v.Time.Equal(written) || v.QoS != 1 || len(h.Topics("bob")) != maxTxRecords {
			t.Errorf("%+v, and %d topics", v, len(h.Topics("bob")))
		}

		h.options.MaxTopics = 10
		h.restart(0, emergency)
		if topics, _ := h.Usage(); topics != 10 {
			t.Errorf("%d topics under a lower limit", topics)
		}
	})
}

func TestACrashLosesASecondOfWhatPoliciesRead(t *testing.T) {
	withStore(t, emergency, Options{}, func(_ *testing.T, h *harness) {
		h.publish("heart/alice", `{"bpm":170}`)
		h.publish("home/alice/door", "open")
		h.wait(routineInterval)
		h.publish("heart/alice", `{"bpm":60}`)
		h.wait(urgentInterval)
		h.crash(emergency)
		h.expectValue("home/alice/door", "open")
		h.expectValue("heart/alice", `{"bpm":60}`)
		h.expectChange("emergency", "alice", 15*time.Minute-urgentInterval, on, unknown)
	})
}

func TestDowntimeCounts(t *testing.T) {
	withStore(t, emergency, Options{}, func(_ *testing.T, h *harness) {
		h.publish("heart/alice", `{"bpm":170}`)
		h.restart(4*time.Second, emergency)
		h.expectChange("emergency", "alice", 6*time.Second, off, on)
		// The reading goes stale after 10 minutes, and the hold runs from there.
		h.restart(20*time.Minute-10*time.Second, emergency)
		h.expectChange("emergency", "alice", 5*time.Minute+1, on, unknown)
		h.expectLogged("state=true", 1)

		h.publish("heart/alice", `{"bpm":170}`)
		h.wait(time.Minute)
		h.restart(24*time.Hour, emergency)
		h.expect("emergency", "alice", unknown)
		h.expectLogged("state=unknown", 2)
	})
}

func TestAFailedSaveIsLoggedOnceAndMadeUp(t *testing.T) {
	withStore(t, emergency, Options{}, func(t *testing.T, h *harness) {
		h.publish("heart/bob", `{"bpm":60}`)
		h.wait(time.Minute)
		limit := func(size int) {
			check(t, h.db.Update(func(*bbolt.Tx) error { h.db.MaxSize = size; return nil }))
		}
		limit(1 << 20)
		large := `{"bpm":170}` + strings.Repeat(" ", 2<<20)
		h.publish("heart/alice", large)
		h.clear("heart/bob")
		h.wait(12 * time.Second)
		h.expectLogged("cannot be saved", 1)
		h.expect("emergency", "alice", on)

		limit(0)
		h.wait(urgentInterval)
		h.expectLogged("saved again", 1)
		h.crash(emergency)
		h.expectValue("heart/alice", large)
		h.expectValue("heart/bob", "")
		h.expect("emergency", "alice", on)
	})
}

func TestAnUnreadableDatabaseIsRefusedAndLeftAlone(t *testing.T) {
	for want, c := range map[string]struct{ bucket, key []byte }{
		`format "3"`:  {[]byte("meta"), []byte("version")},
		"is damaged":  {valuesBucket, []byte("topic")},
		" is damaged": {situationsBucket, []byte("id")},
	} {
		db := openDB(t, filepath.Join(t.TempDir(), "context.db"))
		check(t, prepare(db))
		check(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(c.bucket).Put(c.key, []byte("3")) }))
		for range 2 {
			if _, err := Open(db, Options{}); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "context.db") {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}

const (
	storedEntry    = "06612f62" + "0a616c696365" + "d00f0602" + "0437" + "35" + "02" + "0277" + "f00101" + "02" + "c8010402" + "000000"
	storedInstance = "046964" + "026b" + "0a616c696365" + "0200d00f0e"
)

// Data folders hold these bytes, so they must never change.
func TestTheStoredFormat(t *testing.T) {
	w := &series{id: "w", Window: window.New(120), since: complete}
	w.Add(window.Bucket{Last: 100, Count: 2, Numbers: 1})
	e := &entry{topic: "a/b", owner: "alice", time: 1000, present: true, retain: true, qos: 1, payload: []byte("75"), windows: []*series{w}}
	if got := hex.EncodeToString(encodeEntry(e)); got != storedEntry {
		t.Errorf("an entry is stored as %s", got)
	}
	e.provenance = provenance{writer: "w", expires: 2000}
	want := strings.Replace(storedEntry, "d00f06", "d00f36", 1) + "0277" + "a01f"
	again, err := decodeEntry(encodeEntry(e))
	if got := hex.EncodeToString(encodeEntry(e)); got != want || err != nil || again.provenance != e.provenance {
		t.Errorf("an entry with a writer and an expiry is stored as %s: %v", got, err)
	}
	in := savedInstance{id: "id", key: "k", owner: "alice", phase: phase{condition: off, ends: 1000}, since: 7}
	if got := hex.EncodeToString(encodeInstance(in)); got != storedInstance {
		t.Errorf("an instance is stored as %s", got)
	}
}

// Earlier releases let one user have more of the limit, and so do several users together.
func TestWhatIsStoredUpToTheFullLimitIsKept(t *testing.T) {
	const count, hot = 400, entities + `situations: {hot: {when: 'sensor("home/{user}/{room}") > 30'}}`
	withStore(t, hot, Options{}, func(_ *testing.T, h *harness) {
		for i := range count {
			h.publish("home/alice/"+strconv.Itoa(i), "35")
		}
		_, h.options.MaxBytes = h.Usage()
		h.options.MaxTopics = count
		h.restart(0, hot)
		for i := range count {
			h.expectValue("home/alice/"+strconv.Itoa(i), "35")
		}
	})
}

func FuzzRecords(f *testing.F) {
	for _, stored := range []string{storedEntry, storedInstance} {
		record, _ := hex.DecodeString(stored)
		for n := range len(record) + 1 {
			f.Add(record[:n])
		}
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		if e, err := decodeEntry(record); err == nil {
			if again, err := decodeEntry(encodeEntry(e)); err != nil || again.topic != e.topic || string(again.payload) != string(e.payload) {
				t.Errorf("an entry changed: %v", err)
			}
		}
		if in, err := decodeInstance(record); err == nil {
			if again, err := decodeInstance(encodeInstance(in)); err != nil || again != in {
				t.Errorf("an instance changed: %v", err)
			}
		}
	})
}
