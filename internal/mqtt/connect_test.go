package mqtt

import (
	"math"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// connectFrame has a keep-alive of 60 seconds.
func connectFrame(header, level, flags byte, rest string) Frame {
	name := "MQTT"
	if level&^bridgeBit == 3 {
		name = "MQIsdp"
	}
	return frame(header, text(name)+string([]byte{level, flags, 0, 60})+rest)
}

func TestDecodeConnect(t *testing.T) {
	id := text("id")
	properties := withLength("\x11\x00\x00\x00\x0a" + "\x21\x00\x05" + "\x27\x00\x00\x01\x00" + "\x22\x00\x03" + "\x26" + text("purpose") + text("care"))
	for name, c := range map[string]struct {
		frame Frame
		want  Connect
	}{
		"a session of MQTT 3":   {connectFrame(0x10, 4, 0, id), Connect{Version: V311, SessionExpiry: Forever}},
		"a bridge":              {connectFrame(0x10, 0x84, 2, id), Connect{Version: V311, CleanStart: true, Bridge: true}},
		"3.1 with unused flags": {connectFrame(0x1a, 3, 0x2a, id), Connect{Version: V31, CleanStart: true}},
		"a login and an empty will": {connectFrame(0x10, 4, 0xee, id+text("w")+text("")+text("u")+text("p")), Connect{
			Version: V311, CleanStart: true, Username: "u", Password: []byte("p"),
			Will: &Will{Message: Message{Topic: "w", Payload: []byte{}, QoS: 1, Retain: true}},
		}},
		"MQTT 5 with a password alone": {connectFrame(0x10, 5, 0x40, properties+id+text("p")), Connect{
			Version: V5, Password: []byte("p"), SessionExpiry: 10 * time.Second, ReceiveMaximum: 5, MaxPacketSize: 256, TopicAliases: 3, Purpose: "care",
		}},
	} {
		want := c.want
		if want.ClientID, want.KeepAlive = "id", 60; want.Version < V5 {
			want.ReceiveMaximum, want.MaxPacketSize = math.MaxUint16, math.MaxInt32
		}
		var got Connect
		if err := got.Decode(c.frame); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%s: %v\n%s", name, err, cmp.Diff(want, got))
		}
	}
}

func TestRefusals(t *testing.T) {
	const silence = ""
	id := text("id")
	for name, c := range map[string]struct {
		frame Frame
		want  string
	}{
		"not a CONNECT":             {frame(0xc0, ""), silence},
		"an unknown level":          {connectFrame(0x10, 6, 2, id), "\x20\x02\x00\x01"},
		"a session without an id":   {connectFrame(0x10, 4, 0, text("")), "\x20\x02\x00\x02"},
		"QoS bits":                  {connectFrame(0x12, 4, 2, id), silence},
		"a will's QoS alone":        {connectFrame(0x10, 4, 0x0a, id), silence},
		"a password without a name": {connectFrame(0x10, 4, 0x42, id+text("p")), silence},
		"a missing name":            {connectFrame(0x10, 4, 0x82, id), silence},
		"bytes after the end":       {connectFrame(0x10, 4, 2, id+"x"), silence},
		"NUL in the name":           {connectFrame(0x10, 4, 0x82, id+text("\x00")), silence},
		"a wildcard in the will":    {connectFrame(0x10, 4, 6, id+text("#")+text("")), silence},
		"3.1 with a will at QoS 3":  {connectFrame(0x10, 3, 0x1e, id+text("w")+text("")), silence},
		"5 with QoS bits":           {connectFrame(0x12, 5, 2, "\x00"+id), "\x20\x03\x00\x81\x00"},
		"5 with enhanced login":     {connectFrame(0x10, 5, 2, withLength("\x15"+text("m"))+id), "\x20\x03\x00\x8c\x00"},
		"no room for the answer":    {connectFrame(0x10, 5, 2, withLength("\x27\x00\x00\x00\x04\x15"+text("m"))+id), silence},
	} {
		var hello Connect
		err := hello.Decode(c.frame)
		if got := hello.Refusal(codeOf(err)); err == nil || string(got) != c.want {
			t.Errorf("%s: got % x (error %v), want % x", name, got, err, c.want)
		}
	}
}

func TestConnack(t *testing.T) {
	connack := Connack{SessionPresent: true, AssignedID: "id", ReceiveMaximum: 5}
	for version, want := range map[Version]string{
		V31: "\x00\x00", V311: "\x01\x00", V5: "\x01\x00" + withLength("\x12"+text("id")+"\x21\x00\x05"),
	} {
		if got := connack.Encode(version); string(got) != "\x20"+withLength(want) {
			t.Errorf("MQTT %v: got % x, want the body % x", version, got, want)
		}
	}
}
