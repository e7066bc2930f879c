package testkit

import (
	"fmt"
	"testing"
)

// Mosquitto is the yardstick here: if the kit works with it, a failing test is mqttguard's fault.
func TestClientsAndCredentialsWorkWithMosquitto(t *testing.T) {
	ca := NewCA(t)
	server := ca.Issue("server")
	dir := Dir(t, map[string]string{"passwd": Passwords("alice"), "cert": server.Cert, "key": server.Key})
	m := Mosquitto(t, fmt.Sprintf(
		"certfile %[1]s/cert\nkeyfile %[1]s/key\npassword_file %[1]s/passwd\nallow_anonymous false", dir))
	for _, version := range []Version{MQTT31, MQTT311, MQTT5} {
		o := Options{User: "alice", Version: version, TLS: ca.ClientTLS()}
		reader := Connect(t, m.Address, o).Subscribe("a/#")
		o.Will = &Message{Topic: "a/will", Payload: "gone"}
		writer := Connect(t, m.Address, o)
		writer.Publish("a/b", "1")
		reader.Expect("a/b", "1")
		writer.Drop()
		reader.Expect("a/will", "gone")

		o.Password = "wrong"
		if _, err := Dial(t, m.Address, o); err == nil {
			t.Errorf("MQTT %s: a wrong password was accepted", version)
		}
		m.Kill()
		reader.WaitClosed()
		m.Restart()
	}
}

func TestCrashesAreRecognised(t *testing.T) {
	for output, want := range map[string]bool{
		"==================\nWARNING: DATA RACE\n":             true,
		"panic: runtime error: index out of range\n":           true,
		"fatal error: concurrent map writes\n":                 true,
		"time=1 level=ERROR msg=panic client=a\n":              true,
		"time=1 level=ERROR msg=\"recovered from a panic\"\n":  true,
		"time=1 level=WARN msg=denied topic=\"alarm/panic\"\n": false,
	} {
		if got := crash.MatchString(output); got != want {
			t.Errorf("crash in %q = %t, want %t", output, got, want)
		}
	}
}
