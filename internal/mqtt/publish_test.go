package mqtt

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestDecodePublish(t *testing.T) {
	a, x := []byte("a"), []byte("x")
	all := "\x01\x01" + "\x02\x00\x00\x00\x3c" + "\x23\x00\x07" + "\x03" + text("text/plain") + "\x08" + text("r") + "\x09" + text("\x00") +
		"\x26" + text("purpose") + text("care")
	for _, c := range []struct {
		version Version
		frame   Frame
		want    Publish
	}{
		{V311, frame(0x31, text("a")+"x"), Publish{Topic: a, Payload: x, Retain: true}},
		{V31, frame(0x3c, text("a")+"\x01\x02"), Publish{Topic: a, Payload: []byte{}, QoS: 2, ID: 258}},
		{V5, frame(0x32, text("a")+"\x00\x01\x00x"), Publish{Topic: a, Payload: x, QoS: 1, ID: 1}},
		{V5, frame(0x30, text("a")+withLength(all)+"x"), Publish{
			Topic: a, Payload: x, Alias: 7, Lifetime: time.Minute, Purpose: "care",
			Properties: &Properties{
				UTF8: true, ContentType: "text/plain", ResponseTopic: "r", CorrelationData: []byte{0}, User: []UserProperty{{Key: "purpose", Val: "care"}},
			},
		}},
	} {
		got := Publish{Alias: 9} // nothing of an earlier packet may stay
		if err := got.Decode(c.frame, c.version); err != nil || !cmp.Equal(got, c.want) {
			t.Errorf("% x: %v\n%s", c.frame.Body, err, cmp.Diff(c.want, got))
		}
	}
}

func TestFaultyPublishProperties(t *testing.T) {
	for properties, want := range map[string]Code{
		"":                                     MalformedPacket,
		"\x05\x01":                             MalformedPacket,
		withLength("\x01\x02"):                 MalformedPacket,
		withLength("\x7f\x00"):                 MalformedPacket,
		withLength("\x21\x00\x01"):             MalformedPacket, // Receive Maximum is for CONNECT
		withLength("\x26" + text("key")):       MalformedPacket,
		withLength("\x03" + text("\xff")):      MalformedPacket,
		withLength("\x01\x01\x01\x01"):         ProtocolError,
		withLength("\x0b\x01"):                 ProtocolError,
		withLength("\x08" + text("replies/#")): ProtocolError,
		withLength("\x23\x00\x00"):             TopicAliasInvalid,
	} {
		if err := new(Publish).Decode(frame(0x30, text("a")+properties), V5); codeOf(err) != want {
			t.Errorf("% x: got %v, want 0x%02x", properties, err, want)
		}
	}
}

func TestAppendPublish(t *testing.T) {
	now := time.Now()
	plain := Message{Topic: "a", Payload: []byte("x")}
	expiring, typed := plain, plain
	expiring.Expires, typed.Properties = now.Add(1500*time.Millisecond), &Properties{ContentType: "c"}
	for _, c := range []struct {
		version  Version
		message  Message
		envelope Envelope
		header   byte
		body     string
	}{
		{V311, typed, Envelope{Retain: true, Dup: true}, 0x31, text("a") + "x"},
		{V311, plain, Envelope{QoS: 2, ID: 258, Dup: true}, 0x3c, text("a") + "\x01\x02x"},
		{V5, plain, Envelope{}, 0x30, text("a") + "\x00x"},
		{V5, plain, Envelope{SubscriptionIDs: []int{1, 128}}, 0x30, text("a") + withLength("\x0b\x01\x0b\x80\x01") + "x"},
		{V5, expiring, Envelope{}, 0x30, text("a") + withLength("\x02\x00\x00\x00\x02") + "x"},
		{V5, typed, Envelope{}, 0x30, text("a") + withLength("\x03"+text("c")) + "x"},
	} {
		want := "before" + string([]byte{c.header}) + withLength(c.body)
		if got := AppendPublish([]byte("before"), c.version, &c.message, &c.envelope, now); string(got) != want {
			t.Errorf("got % x, want % x", got, want)
		}
	}
}

func TestAcknowledgements(t *testing.T) {
	for _, c := range []struct {
		version    Version
		kind       Type
		code, read Code
		want       string
	}{
		{V5, TypePuback, Success, Success, "\x40\x02\x01\x02"},
		{V5, TypePubrec, NotAuthorized, NotAuthorized, "\x50\x03\x01\x02\x87"},
		{V311, TypePubrel, PacketIDNotFound, Success, "\x62\x02\x01\x02"},
	} {
		got := AppendAck(nil, c.version, c.kind, 258, c.code)
		id, code, err := DecodeAck(frame(c.want[0], c.want[2:]), c.version)
		if string(got) != c.want || id != 258 || code != c.read || err != nil {
			t.Errorf("%+v: wrote % x, and read %d, 0x%02x, %v", c, got, id, code, err)
		}
	}
	for body, version := range map[string]Version{"\x01": V5, "\x00\x00": V5, "\x00\x01\x00": V311, "\x00\x01\x00\x05": V5} {
		if _, _, err := DecodeAck(frame(0x40, body), version); codeOf(err) != MalformedPacket {
			t.Errorf("% x: got %v", body, err)
		}
	}
}

func TestAliases(t *testing.T) {
	aliases, long := Aliases{Max: 2}, strings.Repeat("l", maxAliasedTopic+1)
	for i, c := range []struct {
		topic string
		limit int
		want  string
	}{
		{"first", 12, "first 0"}, // fits only without an alias
		{long, 1000, long + " 0"},
		{"second", 100, "second 1"},
		{"first", 100, "first 2"},
		{"third", 100, "third 0"},
		{"second", 100, " 1"},
		{"first", 9, " 2"},
	} {
		packet := aliases.AppendPublish(nil, &Message{Topic: c.topic, Payload: []byte("x")}, &Envelope{}, time.Time{}, c.limit)
		f, err := NewReader(strings.NewReader(string(packet)), c.limit).Next()
		var p Publish
		if err == nil {
			err = p.Decode(f, V5)
		}
		if got := fmt.Sprintf("%s %d", p.Topic, p.Alias); got != c.want || err != nil {
			t.Errorf("message %d: got %q (error %v), want %q", i, got, err, c.want)
		}
	}
	typed := &Message{Topic: "first", Properties: &Properties{ContentType: "c"}}
	want := "\x30" + withLength(text("")+withLength("\x03"+text("c")+"\x23\x00\x02"))
	if got := aliases.AppendPublish(nil, typed, &Envelope{}, time.Time{}, 100); string(got) != want {
		t.Errorf("with other properties: got % x, want % x", got, want)
	}
}

func TestForbiddenCharacters(t *testing.T) {
	for _, r := range " ~\u00a0é\ufdcf\ufdf0\ufffd😀" {
		if err := CheckText("a" + string(r)); err != nil {
			t.Errorf("%U: %v", r, err)
		}
	}
	for _, r := range "\x00\t\n\x1f\x7f\u0085\u009f\ufdd0\ufdef\ufffe\uffff\U0001fffe\U0010ffff" {
		s := "a" + string(r)
		for _, m := range []Message{
			{Topic: s},
			{Properties: &Properties{ContentType: s}},
			{Properties: &Properties{ResponseTopic: s}},
			{Properties: &Properties{User: []UserProperty{{Key: s}}}},
			{Properties: &Properties{User: []UserProperty{{Val: s}, {}}}},
		} {
			if m.CheckText() == nil {
				t.Errorf("%U passes in %+v", r, m.Properties)
			}
		}
		if err := (&Message{Payload: []byte(s), Properties: &Properties{CorrelationData: []byte(s)}}).CheckText(); err != nil {
			t.Errorf("%U in binary data: %v", r, err)
		}
	}
}

// repeating is a stream of one packet after another.
type repeating string

func (r repeating) Read(p []byte) (int, error) { return copy(p, r), nil }

func TestAMessageAndItsAcknowledgementAllocateNothing(t *testing.T) {
	for version, properties := range map[Version]string{V311: "", V5: "\x00"} {
		reader := NewReader(repeating("\x32"+withLength(text("a/b")+"\x00\x01"+properties+"21.5")+"\x40\x02\x00\x01"), 100)
		buf, aliases := make([]byte, 0, 100), Aliases{Max: 1}
		allocations := testing.AllocsPerRun(100, func() {
			var p Publish
			f, err := reader.Next()
			if err != nil || p.Decode(f, version) != nil {
				t.Fatal("the PUBLISH does not decode")
			}
			m, e := Message{Topic: "a/b", Payload: p.Payload}, Envelope{QoS: 1, ID: p.ID}
			f, _ = reader.Next()
			if _, _, err := DecodeAck(f, version); err != nil || m.CheckText() != nil {
				t.Fatal("the PUBACK does not decode")
			}
			buf = AppendPublish(buf[:0], version, &m, &e, time.Time{})
			buf = aliases.AppendPublish(buf, &m, &e, time.Time{}, 100)
			buf = AppendAck(buf, version, TypePuback, p.ID, Success)
		})
		if allocations > 0 {
			t.Errorf("MQTT %v: %v allocations", version, allocations)
		}
	}
}
