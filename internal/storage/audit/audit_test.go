package audit

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

var doctorReads = Key{
	Owner: "alice", Topic: "health/alice/heart", Requester: "doc", Purpose: "care",
	Policy: "emergency", Access: policy.Read, Verdict: eval.Granted, Reason: "policy",
}

func refusedWrite(owner, topic string) Key {
	return Key{Owner: owner, Topic: topic, Requester: "mallory", Access: policy.Write, Reason: "no policy"}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDB(t testing.TB) *bbolt.DB {
	t.Helper()
	db, err := bbolt.Open(filepath.Join(t.TempDir(), "activity.db"), 0o600, &bbolt.Options{NoSync: true})
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func open(t testing.TB, db *bbolt.DB, o Options) *Record {
	t.Helper()
	r, err := Open(db, o)
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	return r
}

func activity(t *testing.T, r *Record, q Query) []Entry {
	t.Helper()
	must(t, r.Flush())
	entries, _, err := r.Activity(q)
	must(t, err)
	return entries
}

func total(entries []Entry) (n uint64) {
	for _, e := range entries {
		n += e.Count
	}
	return n
}

func hoursAgo(n int) time.Time {
	return time.Now().UTC().Truncate(time.Hour).Add(time.Duration(-n) * time.Hour)
}

func TestCountsByHourAcrossRestarts(t *testing.T) {
	db := newDB(t)
	r := open(t, db, Options{})
	c := r.Counter(doctorReads)
	for _, at := range []time.Time{hoursAgo(2), hoursAgo(2).Add(time.Minute), hoursAgo(1)} {
		must(t, r.Flush())
		c.Add(at)
	}
	must(t, r.Close())

	want := []Entry{
		{doctorReads.subject(), 1, hoursAgo(1), hoursAgo(1)},
		{doctorReads.subject(), 2, hoursAgo(2), hoursAgo(2).Add(time.Minute)},
	}
	if diff := cmp.Diff(want, activity(t, open(t, db, Options{}), Query{Owner: "alice"})); diff != "" {
		t.Error(diff)
	}
}

func TestNoCountIsLostBetweenBatches(t *testing.T) {
	r := open(t, newDB(t), Options{})
	cached := r.Counter(doctorReads)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for i := range 5000 {
				cached.Add(time.Now())
				r.Counter(doctorReads).Add(time.Now())
				if i%500 == 0 {
					_ = r.Flush()
				}
			}
		})
	}
	group.Wait()
	if got := total(activity(t, r, Query{Owner: "alice"})); got != 40000 {
		t.Errorf("counted %d, want 40000", got)
	}
}

func TestOwnersSeeTheirOwnAndTheOperatorsChanges(t *testing.T) {
	r := open(t, newDB(t), Options{})
	long := strings.Repeat("x", 5000)
	for _, owner := range []string{"alice", "alice2", "", long + "a", long + "b"} {
		r.Counter(refusedWrite(owner, "t/"+owner)).Add(hoursAgo(3))
		r.PolicyChanged(owner, "r"+fmt.Sprint(len(owner)), hoursAgo(1+min(len(owner), 1)))
	}
	var got []string
	for _, e := range activity(t, r, Query{Owner: "alice"}) {
		got = append(got, fmt.Sprint(e.Event, ":", e.Owner, ":", e.Topic, e.Revision))
	}
	if diff := cmp.Diff([]string{"policy_change::r0", "policy_change:alice:r5", "write:alice:t/alice"}, got); diff != "" {
		t.Error(diff)
	}
	for owner, want := range map[string]uint64{"": 0, long + "a": 1, long: 0, long[:maxTextBytes]: 0} {
		if got := total(activity(t, r, Query{Owner: owner, Outcome: Denied})); got != want {
			t.Errorf("an owner with a name of %d bytes sees %d refusals, want %d", len(owner), got, want)
		}
	}
}

func TestPaging(t *testing.T) {
	r := open(t, newDB(t), Options{})
	for i := range 25 {
		r.Counter(refusedWrite("alice", fmt.Sprint(i))).Add(hoursAgo(1).Add(time.Duration(-i) * 13 * time.Minute))
	}
	must(t, r.Flush())
	next := 0
	for more := true; more; {
		var page []Entry
		var err error
		page, more, err = r.Activity(Query{Owner: "alice", Offset: next, Limit: 4})
		must(t, err)
		for _, e := range page {
			if e.Topic != fmt.Sprint(next) {
				t.Fatalf("entry %d has topic %s", next, e.Topic)
			}
			next++
		}
	}
	if next != 25 {
		t.Errorf("read %d entries, want 25", next)
	}
}

func TestAFloodDisplacesOnlyItself(t *testing.T) {
	floods := map[string]func(i int) Key{
		"refusals in one owner's topics": func(i int) Key { return refusedWrite("alice", fmt.Sprint("health/alice/", i)) },
		"refusals for invented owners":   func(i int) Key { return refusedWrite(fmt.Sprint(i), fmt.Sprint("health/", i)) },
		"own topics that the doctor reads": func(i int) Key {
			k := doctorReads
			k.Owner, k.Topic = "mallory", fmt.Sprint("health/mallory/", i)
			return k
		},
	}
	for name, flood := range floods {
		t.Run(name, func(t *testing.T) {
			const maxBytes = 200 << 10
			r := open(t, newDB(t), Options{MaxBytes: maxBytes})
			for hour := range 100 {
				r.Counter(doctorReads).Add(hoursAgo(hour + 1))
				must(t, r.Flush())
			}
			for i := range 2 * crowded {
				r.Counter(flood(i)).Add(time.Now())
			}
			r.pending.mu.Lock()
			waiting := len(r.pending.waiting)
			r.pending.mu.Unlock()
			if waiting > crowded+1 {
				t.Errorf("%d counters wait in memory", waiting)
			}
			r.Counter(doctorReads).Add(time.Now())

			got := activity(t, r, Query{Owner: "alice", Topic: doctorReads.Topic})
			if len(got) != 101 {
				t.Errorf("alice has %d entries left, want 101", len(got))
			}
			if s := r.Stats(); s.Bytes > maxBytes || s.Lost != 0 {
				t.Errorf("stats are %+v", s)
			}
		})
	}
}

func TestInventedOwnersDisplaceOnlyEachOther(t *testing.T) {
	const maxBytes = 200 << 10
	r := open(t, newDB(t), Options{MaxBytes: maxBytes})
	r.Favour(func(owner string) bool { return owner == "alice" })
	for hour := range 100 {
		r.Counter(doctorReads).Add(hoursAgo(hour + 1))
		must(t, r.Flush())
	}
	invented := doctorReads
	for i := range 5000 {
		invented.Owner = fmt.Sprint(i)
		r.Counter(invented).Add(time.Now())
	}
	if got := activity(t, r, Query{Owner: "alice"}); len(got) != 100 || r.Stats().Bytes > maxBytes {
		t.Errorf("alice has %d of 100 entries left, and the stats are %+v", len(got), r.Stats())
	}
}

func TestInventedOwnersLeaveRoomInMemory(t *testing.T) {
	p := newPending()
	p.canLogIn = func(owner string) bool { return owner == "alice" }
	p.waiting = make([]waiting, nearlyFull)
	invented := doctorReads
	invented.Owner = "nobody"
	p.counter(invented.subject()).Add(time.Now())
	p.counter(doctorReads.subject()).Add(time.Now())
	if added := p.waiting[nearlyFull:]; len(added) != 1 || added[0].count.subject().Owner != "alice" || p.lost.Load() != 1 {
		t.Errorf("%d counters were admitted, and %d lost", len(added), p.lost.Load())
	}
}

func TestMergedRefusalsStillReachTheOwner(t *testing.T) {
	r := open(t, newDB(t), Options{})
	r.Counter(doctorReads).Add(time.Now())
	r.Counter(Key{Owner: "alice", Topic: "t", Requester: "bob"}).Add(time.Now().Add(-time.Minute))
	must(t, r.Flush())
	for i := range 3 * hourlyRefusals {
		r.Counter(refusedWrite("alice", fmt.Sprint(i))).Add(time.Now())
	}
	got := activity(t, r, Query{Owner: "alice", Requester: "mallory"})
	if len(got) > 2*hourlyRefusals+2 || total(got) != 3*hourlyRefusals {
		t.Errorf("%d entries count %d refusals", len(got), total(got))
	}
	denials := r.RecentDenials()
	if len(denials) != denialsPerRequester+1 || denials[denialsPerRequester].Requester != "bob" {
		t.Errorf("recent denials are %+v", denials)
	}
}

func TestRetention(t *testing.T) {
	db := newDB(t)
	r := open(t, db, Options{})
	for _, age := range []int{50, 2} {
		r.Counter(doctorReads).Add(hoursAgo(age))
		must(t, r.Flush())
	}
	must(t, r.Close())
	must(t, open(t, db, Options{Retention: 24 * time.Hour}).Close())

	got := activity(t, open(t, db, Options{}), Query{Owner: "alice"})
	if len(got) != 1 || !got[0].First.Equal(hoursAgo(2)) {
		t.Errorf("kept %+v", got)
	}
}

func TestAFailedBatchIsKept(t *testing.T) {
	db := newDB(t)
	r := open(t, db, Options{})
	useDB := func(db *bbolt.DB) {
		r.writing.Lock()
		defer r.writing.Unlock()
		r.table.db = db
	}
	closed := newDB(t)
	must(t, closed.Close())
	useDB(closed)
	r.Counter(doctorReads).Add(time.Now())
	if r.Flush() == nil {
		t.Fatal("writing to a closed database succeeded")
	}
	useDB(db)
	if got := total(activity(t, r, Query{Owner: "alice"})); got != 1 {
		t.Errorf("counted %d, want 1", got)
	}
}

func TestStoredFormatIsStable(t *testing.T) {
	e := Entry{doctorReads.subject(), 3, time.Unix(1800000000, 0).UTC(), time.Unix(1800000060, 0).UTC()}
	key := e.key()
	const wantKey = "2bd806c97f0e00af1a1fc3328fa763a90007a120b366f0389495cdcdc58b4fbb"
	const wantHeader = "1255dacaa637f70c0000000000000003000000006b49d200000000006b49d23c"
	const wantTexts = "\x04read\x05alice\x12health/alice/heart\x03doc\x04care\x09emergency\x07granted\x06policy\x00"
	value := e.encode()
	if hex.EncodeToString(key[:]) != wantKey || hex.EncodeToString(value[:headerSize]) != wantHeader || string(value[headerSize:]) != wantTexts {
		t.Errorf("key %x, header %x, texts %q", key, value[:headerSize], value[headerSize:])
	}
	if got, err := decode(value); err != nil || got != e {
		t.Errorf("decoded %+v, %v", got, err)
	}
	e.ExactDuring = "alarm"
	if got, err := decode(append(value, "\x05alarm\x05later"...)); err != nil || got != e || string(e.encode()) != string(value)+"\x05alarm" {
		t.Errorf("with further texts, decoded %+v, %v", got, err)
	}
	for n := range value {
		if _, err := decode(value[:n]); err == nil {
			t.Errorf("a row cut to %d bytes decodes", n)
		}
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	db := newDB(t)
	must(t, open(t, db, Options{}).Close())
	must(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("version"), []byte("2")) }))
	if _, err := Open(db, Options{}); err == nil || !strings.Contains(err.Error(), `format "2"`) {
		t.Errorf("got %v", err)
	}
}

func TestJSONLines(t *testing.T) {
	path := filepath.Join(t.TempDir(), "activity.jsonl")
	r := open(t, newDB(t), Options{File: path, MaxBytes: 100})
	for _, topic := range []string{"old", "a\n\"b"} {
		r.Counter(refusedWrite("alice", topic)).Add(time.Unix(1800000000, 0))
		must(t, r.Flush())
	}
	const want = `{"v":1,"event":"write","owner":"alice","topic":"a\n\"b","requester":"mallory","outcome":"denied",` +
		`"reason":"no policy","count":1,"first":"2027-01-15T08:00:00Z","last":"2027-01-15T08:00:00Z"}` + "\n"
	if got, _ := os.ReadFile(path); string(got) != want {
		t.Errorf("the file holds %s", got)
	}
	if got, _ := os.ReadFile(path + ".1"); !strings.Contains(string(got), `"old"`) {
		t.Errorf("the rotated file holds %s", got)
	}
	if _, err := Open(newDB(t), Options{File: filepath.Join(path, "below")}); err == nil {
		t.Error("a file that cannot be written was accepted")
	}
}

func TestAddDoesNotAllocate(t *testing.T) {
	c, now := open(t, newDB(t), Options{}).Counter(doctorReads), time.Now()
	if n := testing.AllocsPerRun(1000, func() { c.Add(now) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkAdd(b *testing.B) {
	c, now := open(b, newDB(b), Options{}).Counter(doctorReads), time.Now()
	for b.Loop() {
		c.Add(now)
	}
}
