package e2e

import (
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/testkit"
	"github.com/mqttguard/mqttguard/internal/testkit/raw"
)

var newFixture = flag.String("new-fixture", "", "write a data folder to this new `folder`, for a new format version")

// fixturePolicies are what the stored folders were written under.
const fixturePolicies = `
entities:
  heart: {topics: ["heart/{user}"], owner: "{user}"}
  note: {topics: ["note/{user}", "up/{user}"], owner: "{user}"}
situations:
  emergency: {when: 'max(sensor("heart/{user}").bpm, "1s") > 150', hold: 36500d}
policies:
  doctor: {entities: [note], when: [requester.name == "doc", situation.emergency]}
  study:
    entities: [heart]
    when: requester.name == "study"
    constraints: [round: {field: bpm, step: 10}, pseudonymize: {topic: user}]
`

func serveFixture(t *testing.T, upstream string, files map[string]string) *testkit.Server {
	t.Helper()
	files["passwd"], files["policies/test.yaml"] = testkit.Passwords("alice", "doc", "study"), fixturePolicies
	files["mqttguard.yaml"] = testkit.Config + "http: {address: 127.0.0.1:0}\nactivity: {retention: 36500d}\n" +
		"upstream: {url: tcp://" + upstream + ", topics: [{filter: up/#}]}\n"
	return testkit.Serve(t, files)
}

func writeFixture(t *testing.T, folder string) {
	t.Helper()
	upstream := testkit.Mosquitto(t, "")
	s := serveFixture(t, upstream.Address, map[string]string{})
	alice, there := raw.Connect(t, s.Address, "alice"), testkit.Connect(t, upstream.Address, testkit.Options{}).Subscribe("#")
	alice.Publish("up/alice", "crossed", 1)
	there.Expect("up/alice", "crossed")
	there.Close()
	upstream.Stop()
	alice.Publish("up/alice", "backlog", 1)

	raw.Connect(t, s.Address, "study", raw.Session("queue")).Subscribe("heart/+", 1).Leave()
	alice.Publish("heart/alice", `{"bpm":171}`, 1)
	alice.Post(&packets.Publish{
		Topic: "note/alice", Payload: []byte("retained"), QoS: 1, Retain: true,
		Properties: &packets.Properties{ContentType: "text/plain", User: []packets.User{{Key: "k", Value: "v"}}},
	})
	raw.Connect(t, s.Address, "alice", raw.Session("testator"), raw.Will("note/alice", "will", 1<<32-2)).Cut()
	halfway := raw.Connect(t, s.Address, "alice", raw.Session("halfway"))
	halfway.Send(&packets.Publish{Topic: "heart/alice", Payload: []byte(`{"bpm":87.5}`), QoS: 2, PacketID: 7})
	raw.Next[*packets.Pubrec](halfway)
	s.Stop()
	if err := os.CopyFS(folder, os.DirFS(filepath.Join(s.Dir, "data"))); err != nil {
		t.Fatal(err)
	}
}

// The folders in testdata/data were written by released versions. They never change.
func TestStoredDataFoldersOpenWhole(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, *newFixture)
	}
	folders, _ := filepath.Glob("testdata/data/*")
	if len(folders) == 0 {
		t.Fatal("there are no stored folders")
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) { checkFixture(t, folder) })
	}
}

func checkFixture(t *testing.T, folder string) {
	t.Helper()
	files := map[string]string{}
	paths, _ := filepath.Glob(folder + "/*")
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		files["data/"+filepath.Base(path)] = string(data)
	}
	upstream := testkit.Mosquitto(t, "")
	there := testkit.Connect(t, upstream.Address, testkit.Options{}).Subscribe("#")
	s := serveFixture(t, upstream.Address, files)
	for there.Next().Payload != "backlog" { // "crossed" comes again if its acknowledgement was late
		continue
	}

	for path, want := range map[string]string{
		"values/heart/alice":         `{"bpm":87.5}`,
		"activity?topic=heart/alice": `"event":"write"`,
	} {
		if got := fixtureGet(t, s, path); !strings.Contains(got, want) {
			t.Errorf("%s is %s, want %s in it", path, got, want)
		}
	}
	// The doctor reads only because the emergency is still on.
	doc := raw.Connect(t, s.Address, "doc").Subscribe("note/#", 0)
	if p := doc.Expect("retained").Properties; p.ContentType != "text/plain" || len(p.User) != 1 {
		t.Errorf("the retained message has the properties %v", p)
	}
	halfway := raw.Connect(t, s.Address, "alice", raw.Session("halfway"))
	halfway.Send(&packets.Publish{Topic: "heart/alice", Payload: []byte(`{"bpm":87.5}`), QoS: 2, PacketID: 7, Duplicate: true})
	raw.Next[*packets.Pubrec](halfway)
	halfway.Publish("heart/alice", `{"bpm":61}`, 1)

	study := raw.Connect(t, s.Address, "study", raw.Session("queue"))
	pseudonym := study.Take(`{"bpm":170}`).Topic
	study.Take(`{"bpm":90}`)
	if now := study.Take(`{"bpm":60}`).Topic; now != pseudonym {
		t.Errorf("the pseudonym was %s and is %s", pseudonym, now)
	}
	raw.Connect(t, s.Address, "alice", raw.Session("testator"), func(c *packets.Connect) { c.CleanStart = true })
	doc.Expect("will")
}

func fixtureGet(t *testing.T, s *testkit.Server, path string) string {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.HTTP+"/api/v1/"+path, nil)
	request.SetBasicAuth("alice", testkit.Password("alice"))
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}
