package client

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const maxRead = 1024

func reading(v mqtt.Version, data []byte) *Conn {
	return &Conn{Version: v, in: mqtt.NewReader(bytes.NewReader(data), maxRead)}
}

func encoded(v mqtt.Version, packets ...Packet) (data []byte) {
	for _, p := range packets {
		data = (&Conn{Version: v}).encode(data, p)
	}
	return data
}

func TestMQTT5KeepsAllProperties(t *testing.T) {
	want := Packet{Type: mqtt.TypePublish, ID: 7, Duplicate: true, Message: &mqtt.Message{
		Topic: "a/b", Payload: []byte("21"), QoS: 2, Retain: true, Time: time.Now(), Expires: time.Now().Add(time.Hour),
		Properties: &mqtt.Properties{
			UTF8: true, ContentType: "text/plain", ResponseTopic: "reply", CorrelationData: []byte{0, 0xff},
			User: []mqtt.UserProperty{{Key: "k", Val: "°C"}, {Key: "k", Val: "2"}},
		},
	}}
	got, err := reading(mqtt.V5, encoded(mqtt.V5, want)).Read()
	if diff := cmp.Diff(want, got, cmpopts.EquateApproxTime(time.Minute)); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestAnUnusableMessageCanBeAcknowledgedAndStopsNoOther(t *testing.T) {
	for name, m := range map[string]mqtt.Message{
		"just too large":      {Payload: make([]byte, maxRead)},
		"far too large":       {Payload: make([]byte, 1<<20)},
		"content type":        {Properties: &mqtt.Properties{ContentType: "\xff"}},
		"response topic":      {Properties: &mqtt.Properties{ResponseTopic: "\xff"}},
		"name of a property":  {Properties: &mqtt.Properties{User: []mqtt.UserProperty{{Key: "\xff"}}}},
		"value of a property": {Properties: &mqtt.Properties{User: []mqtt.UserProperty{{Key: "unit", Val: "\x00"}, {Key: "fine"}}}},
	} {
		m.Topic, m.QoS = "a", 1
		c := reading(mqtt.V5, encoded(mqtt.V5, Packet{Type: mqtt.TypePublish, ID: 7, Message: &m}, Packet{Type: mqtt.TypePuback, ID: 8}))
		if p, err := c.Read(); err != nil || p.Unusable == nil || p.ID != 7 || p.Message.Topic != "a" || p.Message.Payload != nil {
			t.Errorf("%s: read %+v, %v", name, p, err)
		}
		if p, err := c.Read(); err != nil || p.ID != 8 {
			t.Errorf("%s: then read %+v, %v", name, p, err)
		}
	}
}

func TestLoginNamesTheCause(t *testing.T) {
	for answer, want := range map[string]error{
		"\x20\x02\x00\x01":         CodeError(mqtt.UnsupportedVersion),
		"\x20\x02\x00\x09":         CodeError(mqtt.UnspecifiedError),
		"\x20\x03\x00\x86\x00":     CodeError(mqtt.BadUserNameOrPassword),
		"\x20\x03\x00":             ErrClosed,
		"\x40\x02\x00\x01":         errNotMQTT,
		"HTTP/1.1 400 Bad Request": errNotMQTT,
	} {
		if _, err := readConnack(strings.NewReader(answer)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", answer, err, want)
		}
	}
}

func TestLoginReadsTheTermsAndNoFurther(t *testing.T) {
	stream := strings.NewReader("\x20\x14\x01\x00\x11" + "\x21\x00\x05" + "\x24\x01" + "\x25\x00" + "\x27\x00\x00\x01\x00" + "\x28\x00" + "\x13\x00\x0a" + "next")
	got, err := readConnack(stream)
	want := mqtt.Terms{SessionPresent: true, ReceiveMaximum: 5, MaxQoS: 1, MaxPacketSize: 256, KeepAlive: 10 * time.Second}
	if rest, _ := io.ReadAll(stream); err != nil || got != want || string(rest) != "next" {
		t.Errorf("got %+v, %v, and left %q", got, err, rest)
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("\x32\x08\x00\x01a\x00\x01\x00hi\x40\x02\x00\x01\xd0\x00\xe0\x01\x95"))
	f.Add([]byte("\x32\xff\xff\xff\x7f\x00\x01a\x00\x01"))
	f.Add([]byte("\x90\x04\x00\x01\x00\x80\x30\x00"))
	f.Add([]byte("\x20\x05\x00\x00\x02\x24\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = readConnack(bytes.NewReader(data))
		for _, v := range []mqtt.Version{mqtt.V5, mqtt.V311} {
			conn := reading(v, data)
			for p, err := conn.Read(); err == nil; p, err = conn.Read() {
				if p.Type == mqtt.TypePublish && (p.Message == nil || len(p.Message.Payload) > maxRead) {
					t.Fatalf("read %+v", p)
				}
			}
		}
	})
}
