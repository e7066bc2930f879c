package aclimport

import (
	"errors"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

func compile(t *testing.T, policyFile string) *eval.Set {
	t.Helper()
	model, err := policy.Parse(policy.File{Path: "imported.yaml", Data: []byte(policyFile)})
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, policyFile)
	}
	set, err := eval.Compile(model, eval.Options{})
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, policyFile)
	}
	return set
}

func mustImport(t *testing.T, acl string) string {
	t.Helper()
	policyFile, _, err := Import("acl", []byte(acl))
	if err != nil {
		t.Fatal(err)
	}
	return policyFile
}

func mayRead(set *eval.Set, name, clientID, topic string) bool {
	requester := set.Requester(eval.Client{Name: name, ClientID: clientID})
	return set.Decide(&eval.Request{Requester: requester, Message: &eval.Message{Topic: set.Topic(topic)}}).Verdict == eval.Granted
}

func TestDecisions(t *testing.T) {
	for _, c := range []struct {
		acl, name, clientID, topic string
		want                       bool
	}{
		{"", "alice", "id", "a", false},
		{"topic a", "", "id", "a", true},
		{"topic a", "alice", "id", "a", false},
		{"user alice\ntopic write a", "alice", "id", "a", false},
		{"user alice\ntopic #\ntopic deny a", "alice", "id", "a", false},
		{"user alice\ntopic a\npattern deny a", "alice", "id", "a", true},
		{"user alice\ntopic deny a\npattern a", "alice", "id", "a", false},
		{"user alice\ntopic deny a\npattern a", "", "id", "a", true},
		{"pattern #\npattern deny a/%u", "", "id", "a/", true},
		{"pattern a/%u", "", "id", "a/", false},
		{"pattern dev-%u/%c", "alice", "id", "dev-alice/id", true},
		{"pattern a", "alice", "+", "a", false},
		{"pattern #\npattern deny a/%c", "alice", "x/y", "a/x/y", false},
		{"user alice\ntopic #\nuser bob\ntopic read $SYS/#", "alice", "id", "$SYS/a", false},
		{"user alice\ntopic #\nuser bob\ntopic read $SYS/#", "bob", "id", "$SYS/a", true},
		{"user alice\ntopic a/{requester}", "alice", "id", "a/alice", false},
		{"user 007\ntopic a", "7", "id", "a", false},
	} {
		if got := mayRead(compile(t, mustImport(t, c.acl)), c.name, c.clientID, c.topic); got != c.want {
			t.Errorf("%q: %q as %q reads %s: %v", c.acl, c.name, c.clientID, c.topic, got)
		}
	}
}

func TestNamesAndTopicsStayText(t *testing.T) {
	names := []string{
		`a" or true or "`, "a: b", "a #b", "it's: x", `back\slash`, "007", "no", "{x}", "a-b", "a_b", "名前", "a\u2028b", "*", "anonymous",
	}
	var acl strings.Builder
	topicOf := func(name string) string { return "t/" + strings.ReplaceAll(name, "#", "") }
	for _, name := range names {
		acl.WriteString("user " + name + "\ntopic read " + topicOf(name) + "\n")
	}
	set := compile(t, mustImport(t, "topic read open\n"+acl.String()))
	for _, name := range names {
		for _, other := range names {
			if got := mayRead(set, name, "id", topicOf(other)); got != (name == other) {
				t.Errorf("%q reads %q: %v", name, topicOf(other), got)
			}
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustImport(t, "user Zoë K\ntopic read a b/#\n")
	for _, acl := range []string{
		"\ufeffuser Zoë K\r\ntopic read a b/#\r\n",
		"  # note\n\nUser\tZoë K \n\tTOPIC  READ\ta b/#",
	} {
		if got := mustImport(t, acl); got != want {
			t.Errorf("%q gives:\n%s", acl, got)
		}
	}
}

func TestProblems(t *testing.T) {
	for line, want := range map[string]string{
		"topics a":              `acl:1:1: not a line of an ACL file; did you mean "topic"?`,
		"user":                  `acl:1:1: "user" needs a name`,
		"pattern ":              `acl:1:1: "pattern" needs a topic filter`,
		"topic raed a":          `acl:1:7: unknown access "raed"; did you mean "read"?`,
		"topic read a/#/b":      "acl:1:12: bad topic filter: # must be the last level",
		"topic read a # why":    "a comment needs its own line",
		"user alice # why":      "acl:1:6: warning: the whole rest of the line is the name",
		"user a\ntopic read":    "acl:2:7: warning: the filter is missing",
		"user a\ntopic a/%u":    `acl:2:7: warning: %u and %c are plain text`,
		"topic a\ntopic b":      "acl:1:7: warning: lines before the first",
		"pattern a/%u":          `acl:1:9: warning: a name or client id that holds "/"`,
		"pattern $SYS/#":        "acl:1:9: warning: mqttguard publishes fewer",
		"pattern $share/g/a":    "acl:1:9: warning: $share is a prefix",
		"pattern read $CONTROL": "acl:1:14: warning: $CONTROL is an ordinary",
	} {
		_, problems, err := Import("acl", []byte(line))
		if err != nil {
			problems, _ = errors.AsType[diag.List](err)
		}
		if len(problems) != 1 || !strings.Contains(problems.Error(), want) || problems[0].Warning != (err == nil) {
			t.Errorf("%q: want %s, got:\n%v", line, want, problems)
		}
	}
}

func FuzzImportedFilesLoad(f *testing.F) {
	f.Add("topic read $SYS/#\nuser a: b\ntopic deny {x}/+\npattern $%u/dev-%c\n")
	f.Fuzz(func(t *testing.T, acl string) {
		if policyFile, _, err := Import("acl", []byte(acl)); err == nil {
			compile(t, policyFile)
		}
	})
}
