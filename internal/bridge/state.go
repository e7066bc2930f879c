package bridge

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/internal/bridge/retained"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// The first byte of a key says what the record is. The mirror has its own.
const (
	clientIDKey     = "c" // → the client id
	echoesKey       = "e" // → the digests of echoes that were due at shutdown
	receivedKey     = "i" // packet id → nothing
	releasedKey     = "o" // packet id → digest
	openReleaseKey  = "u" // packet id → nothing; present until the PUBCOMP
	renamingKey     = "n" // → the incoming prefixes under which the mirror was made
	drainedKey      = "t" // → the time before which the upstream holds nothing for us, in Unix nanoseconds
	replayingKey    = "p" // → nothing; present while a replay is under way
	subscriptionKey = "s" // digest of the filter → protocol level, filter
)

const clientIDPrefix = "mqttguard-"

var errRecord = errors.New("a record of the bridge cannot be read")

type digest = retained.Digest

// textKey keeps keys short: a filter can be longer than bbolt allows a key to be.
func textKey(kind, text string) string {
	d := retained.DigestOf([]byte(text))
	return kind + string(d[:])
}

func idKey(kind string, id uint16) string {
	return string(binary.BigEndian.AppendUint16([]byte(kind), id))
}

// state is our half of the session in the upstream.
type state struct {
	journal  *store.Journal
	id       string
	renaming string

	mu      sync.Mutex
	drained time.Time
	// replaying says that part of a replay may wait in the upstream's queue.
	replaying bool
	// subscriptions are those that the upstream may hold, with the level that made them.
	subscriptions map[string]protocol
	// received are incoming QoS 2 messages that we have taken and the upstream has not released.
	received map[uint16]store.Ticket
	// released names, for each packet id, the last outgoing QoS 2 message that the upstream took.
	released map[uint16]digest
	// open are those of them that it has not completed.
	open map[uint16]bool
}

func openState(db *bbolt.DB, log *slog.Logger) (*state, *retained.Mirror, *echoes, error) {
	s := &state{
		subscriptions: map[string]protocol{}, received: map[uint16]store.Ticket{},
		released: map[uint16]digest{}, open: map[uint16]bool{},
	}
	m, e := retained.NewMirror(), newEchoes()
	journal, err := store.OpenJournal(db, log, func(key string, value []byte) error {
		switch kind, rest := key[:1], []byte(key[1:]); {
		case kind == clientIDKey:
			s.id = string(value)
		case kind == drainedKey && len(value) == 8:
			s.drained = time.Unix(0, int64(binary.BigEndian.Uint64(value)))
		case kind == replayingKey:
			s.replaying = true
		case kind == echoesKey:
			return e.load(value)
		case kind == retained.RecordPrefix:
			return m.Load(value)
		case kind == subscriptionKey && len(value) > 1:
			s.subscriptions[string(value[1:])] = protocol(value[0])
		case kind == receivedKey && len(rest) == 2:
			s.received[binary.BigEndian.Uint16(rest)] = store.Ticket{}
		case kind == releasedKey && len(rest) == 2 && len(value) == len(digest{}):
			s.released[binary.BigEndian.Uint16(rest)] = digest(value)
		case kind == openReleaseKey && len(rest) == 2:
			s.open[binary.BigEndian.Uint16(rest)] = true
		case kind == renamingKey:
			s.renaming = string(value)
		default:
			return errRecord
		}
		return nil
	})
	if err != nil {
		return nil, nil, nil, err
	}
	s.journal = journal
	journal.Delete(echoesKey)
	return s, m, e, nil
}

// clientID returns this data folder's id. It has at most the 23 bytes that every broker takes.
func (s *state) clientID() (string, error) {
	if s.id != "" {
		return s.id, nil
	}
	s.id = clientIDPrefix + strings.ToLower(rand.Text()[:12])
	s.journal.Put(clientIDKey, []byte(s.id))
	return s.id, s.journal.Tail().Wait(context.Background())
}

// useRenaming empties the mirror if the prefixes have changed. The retained messages
// that it knows are then here under other topics, and have to be taken again.
func (s *state) useRenaming(in renaming, mirror *retained.Mirror) {
	if text := in.String(); text != s.renaming {
		mirror.KeepOnly(func(string) bool { return false })
		mirror.Save(s.journal)
		s.journal.Put(renamingKey, []byte(text))
	}
}

func (s *state) saveEchoes(e *echoes) {
	if due := e.encode(); len(due) > 0 {
		s.journal.Put(echoesKey, due)
	}
}

// reset forgets a session that the upstream no longer has.
func (s *state) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for filter := range s.subscriptions {
		s.journal.Delete(textKey(subscriptionKey, filter))
	}
	for id := range s.received {
		s.journal.Delete(idKey(receivedKey, id))
	}
	for id := range s.released {
		s.journal.Delete(idKey(releasedKey, id))
		s.journal.Delete(idKey(openReleaseKey, id))
	}
	clear(s.subscriptions)
	clear(s.received)
	clear(s.released)
	clear(s.open)
}

func (s *state) setDrained(at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drained = at
	s.journal.Put(drainedKey, binary.BigEndian.AppendUint64(nil, uint64(at.UnixNano())))
}

func (s *state) lastDrained() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.drained
}

func (s *state) setReplaying(replaying bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.replaying = replaying; replaying {
		s.journal.Put(replayingKey, nil)
	} else {
		s.journal.Delete(replayingKey)
	}
}

func (s *state) replayInterrupted() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.replaying
}

// subscribing records filters before they are sent, so that no crash leaves the
// upstream with a subscription that we do not know of.
func (s *state) subscribing(ctx context.Context, level protocol, list filters) error {
	if len(list) == 0 {
		return nil
	}
	s.mu.Lock()
	for _, f := range list {
		s.subscriptions[f.Text] = level
		s.journal.Put(textKey(subscriptionKey, f.Text), append([]byte{byte(level)}, f.Text...))
	}
	s.mu.Unlock()
	return s.journal.Tail().Wait(ctx)
}

func (s *state) unsubscribed(list filters) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range list {
		delete(s.subscriptions, f.Text)
		s.journal.Delete(textKey(subscriptionKey, f.Text))
	}
}

// stale returns the subscriptions that are not wanted, or were made at another
// level: Mosquitto keeps the options of a subscription that is merely renewed.
func (s *state) stale(level protocol, wanted filters) filters {
	s.mu.Lock()
	defer s.mu.Unlock()
	var stale filters
	for text, madeAt := range s.subscriptions {
		if _, ok := wanted.find(text); !ok || madeAt != level {
			stale = append(stale, filter{Text: text})
		}
	}
	return stale
}
