package wire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

func reading(c codec, data []byte) *Conn {
	return &Conn{codec: c, in: bufio.NewReader(bytes.NewReader(data)), maxRead: 1024}
}

func TestMQTT5KeepsAllProperties(t *testing.T) {
	want := Packet{Type: Publish, ID: 7, Duplicate: true, Message: &mqtt.Message{
		Topic: "a/b", Payload: []byte("21"), QoS: 2, Retain: true, Time: time.Now(), Expires: time.Now().Add(time.Hour),
		Properties: &mqtt.Properties{
			UTF8: true, ContentType: "text/plain", ResponseTopic: "reply", CorrelationData: []byte{0, 1},
			User: []mqtt.UserProperty{{Key: "k", Val: "1"}, {Key: "k", Val: "2"}},
		},
	}}
	var b bytes.Buffer
	if err := (&Conn{Level: MQTT5}).encode(&b, want); err != nil {
		t.Fatal(err)
	}
	got, err := reading(mqtt5{}, b.Bytes()).Read()
	if diff := cmp.Diff(want, got, cmpopts.EquateApproxTime(time.Minute)); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestLoginNamesTheCause(t *testing.T) {
	for answer, want := range map[string]error{
		"\x20\x02\x00\x01":         UnsupportedProtocol,
		"\x20\x03\x00\x86\x00":     Code(0x86),
		"HTTP/1.1 400 Bad Request": errNotMQTT,
	} {
		if err := reading(mqtt5{}, []byte(answer)).logIn(io.Discard, Login{}); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", answer, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("\x32\x08\x00\x01a\x00\x01\x00hi\x40\x02\x00\x01\xd0\x00\xe0\x01\x95"))
	f.Add([]byte("\x32\xff\xff\xff\x7f\x00\x01a\x00\x01"))
	f.Add([]byte("\x90\x04\x00\x01\x00\x80\x30\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, c := range []codec{mqtt5{}, mqtt311{}} {
			conn := reading(c, data)
			for p, err := conn.Read(); err == nil; p, err = conn.Read() {
				if p.Type == Publish && (p.Message == nil || len(p.Message.Payload) > conn.maxRead) {
					t.Fatalf("read %+v", p)
				}
			}
		}
	})
}
