package engine

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/policy"
)

func openShared(t *testing.T) (*Engine, *ownerfile.Shared) {
	cfg, log := config.Default(), slog.New(slog.DiscardHandler)
	cfg.DataDir, cfg.Policies = t.TempDir(), testkit.Dir(t, map[string]string{
		"main.yaml": "entities:\n  notes: {topics: ['notes/{user}'], owner: '{user}'}\npolicies:\n  open: {entities: [notes]}\n",
	})
	e, err := Open(cfg, Options{Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = e.Close() })
	folder := &ownerfile.Folder{Path: cfg.Policies, Activate: e.ReloadFile, InForce: func() *ruleset.Rules { return e.State().Rules }}
	return e, &ownerfile.Shared{Folder: folder, Receive: e.ReceiveFiles, Log: log}
}

func strangerReads(e *Engine, topic string) bool {
	set := e.State().Rules.Set
	r := &eval.Request{Requester: set.Requester(eval.Client{Name: "stranger"}), Access: policy.Read, Message: &eval.Message{Topic: set.Topic(topic)}}
	return set.Decide(r).Verdict != eval.Denied
}

func TestAFileThatCannotBeLoadedHasAStandIn(t *testing.T) {
	e, shared := openShared(t)
	err := shared.Write([]records.Change{
		{Key: "alice", New: []byte("owner: alice\npolicies:\n  stop: {effect: deny, of_a_later_version: 1}\n")},
		{Key: "bob", New: []byte("owner: bob\n")},
	})
	if err != nil || e.Reload() != nil {
		t.Fatal(err, e.Reload())
	}
	if held := shared.Read(); strangerReads(e, "notes/alice") || !strangerReads(e, "notes/bob") || len(held) != 1 || held["bob"] == nil {
		t.Errorf("other nodes would be sent %q", held)
	}
	keep := func(d *ownerfile.Draft) (*ownerfile.Draft, error) { return d, nil }
	if _, err := shared.Folder.Save("alice", ownerfile.AnyRevision, keep); err == nil {
		t.Error("the stand-in can be saved as her file")
	}
	if err := shared.Write([]records.Change{{Key: "alice", New: []byte("owner: alice\n")}}); err != nil || !strangerReads(e, "notes/alice") {
		t.Errorf("the stand-in stays: %v", err)
	}
}

func TestAFileThatCannotBeSavedHasAStandIn(t *testing.T) {
	e, shared := openShared(t)
	testkit.WriteFile(t, filepath.Join(shared.Folder.Path, "owners"), "a file in the folder's place")
	err := shared.Write([]records.Change{{Key: "alice", New: []byte("owner: alice\n")}})
	if err == nil || strangerReads(e, "notes/alice") || len(shared.Read()) > 0 {
		t.Errorf("got %v, and holds %q", err, shared.Read())
	}
}

func TestAnEditThatIsNotInForceIsSetAside(t *testing.T) {
	_, shared := openShared(t)
	path := filepath.Join(shared.Folder.Path, "owners", "alice.yaml")
	testkit.WriteFile(t, path, "owner: alice\nhalf-written")
	if err := shared.Write([]records.Change{{Key: "alice", New: []byte("owner: alice\n")}}); err != nil {
		t.Fatal(err)
	}
	if aside, _ := os.ReadFile(path + "~"); !strings.Contains(string(aside), "half-written") {
		t.Errorf("set aside: %q", aside)
	}
}
