package bridge

import (
	"testing"

	"github.com/mqttguard/mqttguard/config"
)

func TestRenaming(t *testing.T) {
	in, out := renamings([]config.UpstreamTopic{
		{Filter: "+/set", LocalPrefix: "z/", RemotePrefix: "commands/", Direction: "in"},
		{Filter: "#", RemotePrefix: "home/", Direction: "both"},
	})
	for remote, want := range map[string]string{
		"commands/lamp/set": "z/lamp/set", "home/z/lamp": "z/lamp", "home//": "/",
		"commands/lamp": "", "home": "", "home/": "", "home/$SYS/broker/version": "",
	} {
		if got, ok := in.apply(remote); got != want || ok != (want != "") {
			t.Errorf("%q comes in as %q, %v", remote, got, ok)
		}
	}
	if got, _ := out.apply("z/lamp/set"); got != "home/z/lamp/set" {
		t.Errorf("an incoming entry renamed an outgoing topic to %q", got)
	}
}

func TestNothingCrossesOnSyncTopics(t *testing.T) {
	const record, other = SyncPrefix + "0123abcd/f/0123456789abcdef0123456789abcde", SyncPrefix + "a"
	s := newScript(t, plain311, "#")
	s.accept(false)
	s.link.add(record, "forged", 1)
	s.link.add(other, "out", 1)
	s.expectMessage("out")
	s.retain(1, record, "record")
	s.publish(2, other, "in", 1)
	s.expectLocal("in")
	if !(&renamingLink{syncs: true}).isReserved(other) {
		t.Error("with sync, a client can write to the topics that the node listens to")
	}
}
