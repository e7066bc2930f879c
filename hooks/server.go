package hooks

import (
	"context"
	"fmt"
	"log/slog"
	"reflect"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// mochi calls OnSelectSubscribers only if a shared subscription matches, so the
// hook has one on everything. No client can have an id with a null character.
const (
	ownFilter   = "$share/mqttguard/#"
	ownClientID = "\x00mqttguard"
)

// attachToServer checks what the hook relies on in mochi, so that an upgrade
// which changes it stops the start.
func (h *Hook) attachToServer() error {
	unsupported := func(what string) error {
		return fmt.Errorf("mochi-mqtt %s %s; the hook works with 2.7.9", mochi.Version, what)
	}
	// The hook sends messages itself, so it must ask the server's ACL as mochi
	// would. mochi exports the type that can do that, but not the field.
	field := reflect.ValueOf(h.server).Elem().FieldByName("hooks")
	if !field.IsValid() || field.Type() != reflect.TypeFor[*mochi.Hooks]() || field.IsNil() {
		return unsupported("does not let the hook ask the server's ACL")
	}
	h.allHooks = (*mochi.Hooks)(field.UnsafePointer())
	for _, other := range h.allHooks.GetAll() {
		if other.ID() == h.ID() {
			return fmt.Errorf("the server has a hook named %s already", h.ID())
		}
	}
	h.server.Topics.Subscribe(ownClientID, packets.Subscription{Filter: ownFilter})
	for _, name := range []string{"a", "/a", "$SYS/a", "$a/b"} {
		if len(h.server.Topics.Subscribers(name).Shared[ownFilter]) == 0 {
			return unsupported("would not show the hook a message on " + name)
		}
	}
	h.server.Log = slog.New(withoutPackets{h.server.Log.Handler()})
	h.allHooks.Log = h.server.Log
	return nil
}

// OnPacketEncode stops every PUBLISH that the hook has not decided, whoever sends
// it. This event has no way to refuse, but mochi sends no packet of a reserved type.
func (h *Hook) OnPacketEncode(cl *mochi.Client, pk packets.Packet) packets.Packet {
	if pk.FixedHeader.Type != packets.Publish || isDecided(&pk) {
		return pk
	}
	h.log.Warn("", "withheld a message that was sent past the hook", "client_id", cl.ID)
	return packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Reserved}}
}

// withoutPackets keeps payloads out of the log: mochi logs whole packets on errors.
type withoutPackets struct{ slog.Handler }

func (w withoutPackets) Handle(ctx context.Context, r slog.Record) error {
	clean := slog.NewRecord(r.Time, r.Level, r.Message, r.PC)
	r.Attrs(func(a slog.Attr) bool {
		switch a.Value.Any().(type) {
		case packets.Packet, *packets.Packet, mochi.Will:
		default:
			clean.AddAttrs(a)
		}
		return true
	})
	return w.Handler.Handle(ctx, clean)
}

func (w withoutPackets) WithAttrs(attrs []slog.Attr) slog.Handler {
	return withoutPackets{w.Handler.WithAttrs(attrs)}
}

func (w withoutPackets) WithGroup(name string) slog.Handler {
	return withoutPackets{w.Handler.WithGroup(name)}
}
