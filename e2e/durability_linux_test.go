package e2e

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"golang.org/x/sys/unix"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

// A limit on file size fails writes as a full disk does, and needs no privileges.
func TestAFullDiskAcknowledgesNothingUnsaved(t *testing.T) {
	t.Parallel()
	s := serveForAlice(t)
	limitFiles := func(bytes uint64) {
		if err := unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil); err != nil {
			t.Fatal(err)
		}
	}
	limitFiles(1 << 20)
	c, payload, acknowledged := raw.Connect(t, s.Address, "alice"), strings.Repeat("x", 50_000), 0
	for ; acknowledged < 100; acknowledged++ {
		c.Send(&packets.Publish{Topic: strconv.Itoa(acknowledged), Payload: []byte(payload), QoS: 1, Retain: true, PacketID: 1})
		if _, err := c.Receive(); err != nil {
			break
		}
	}
	s.WaitLog("cannot save", "sessions.db", "file too large")

	c = raw.Connect(t, s.Address, "alice").Subscribe("live", 0)
	raw.Connect(t, s.Address, "alice").Publish("live", "needs no disk", 1)
	c.Expect("needs no disk")
	c.Send(&packets.Publish{Topic: "refused", Payload: []byte("x"), QoS: 1, Retain: true, PacketID: 1})
	c.ExpectDisconnect(0x97)

	limitFiles(unix.RLIM_INFINITY)
	s.WaitLog("saving works again")
	raw.Connect(t, s.Address, "alice").Retain("after", "x")
	s.Kill()
	s.Restart()
	c = raw.Connect(t, s.Address, "alice")
	c.Subscribe("after", 0).Expect("x")
	for i := range acknowledged {
		c.Subscribe(strconv.Itoa(i), 0).Expect(payload)
	}
}

// The databases must not take what the heap will need.
func TestALimitOnAddressSpaceLeavesItToTheHeap(t *testing.T) {
	t.Parallel()
	s := serveForAlice(t)
	s.Stop()
	limited := testkit.Start(t, s.Dir, nil, "sh", "-c", `ulimit -v $((1 << 40)) && exec "$0" serve`, testkit.Binary(t))
	limited.WaitLog("msg=ready")
	raw.Connect(t, s.Address, "alice").Retain("door", "open")
	mappings, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", limited.PID()))
	if err != nil {
		t.Fatal(err)
	}
	var mapped uint64
	for line := range strings.Lines(string(mappings)) {
		var from, to uint64
		if _, err := fmt.Sscanf(line, "%x-%x", &from, &to); err == nil && strings.HasSuffix(line, ".db\n") {
			mapped += to - from
		}
	}
	if mapped == 0 || mapped > 64<<20 {
		t.Errorf("the databases have %d bytes mapped", mapped)
	}
}
