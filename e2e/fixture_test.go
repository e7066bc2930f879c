package e2e

import (
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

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

// Since format 2 there is also a lock, with a guest who may write it.
const (
	fixtureLock = `
entities:
  lock: {topics: [lock/#], owner: alice}
policies:
  daily: {entities: [lock], when: requester.name == "doc", constraints: [throttle: {every: 366d}]}
`
	fixtureGuest = `  guest: {entities: [lock], access: [write], when: requester.name == "guest"}`
)

func withFixtureFiles(upstream string, files map[string]string) map[string]string {
	files["passwd"] = testkit.Passwords("alice", "doc", "study", "guest")
	files["policies/test.yaml"], files["policies/lock.yaml"] = fixturePolicies, fixtureLock+fixtureGuest
	files["mqttguard.yaml"] = testkit.Config + "http: {address: 127.0.0.1:0}\nactivity: {retention: 36500d}\n" +
		"upstream: {url: tcp://" + upstream + ", topics: [{filter: up/#}]}\n"
	return files
}

func serveFixture(t *testing.T, upstream string, files map[string]string) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, withFixtureFiles(upstream, files))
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

	raw.Connect(t, s.Address, "alice", raw.Session("lock")).Subscribe("lock/command", 1).Leave()
	guest, second := raw.Connect(t, s.Address, "guest"), uint32(1)
	guest.Retain("lock/command", "OPEN")
	guest.Publish("lock/note", "from the guest", 1)
	alice.Retain("lock/pin", "1234")
	alice.Post(&packets.Publish{Topic: "lock/code", Payload: []byte("brief"), QoS: 1, Properties: &packets.Properties{MessageExpiry: &second}})
	raw.Connect(t, s.Address, "doc").Subscribe("lock/pin", 0).Expect("1234")
	time.Sleep(time.Second) // so that it has expired by the first check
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
		t.Run(filepath.Base(folder), func(t *testing.T) {
			if s := checkFixture(t, folder); filepath.Base(folder) != "format-1" {
				checkFixtureOrigins(t, s)
			}
		})
	}
}

func TestAKillDuringTheMigrationLosesNothing(t *testing.T) {
	t.Parallel()
	for moment, reached := range map[string]func(data string) bool{
		"at the start": func(string) bool { return true },
		"as the format changes": func(data string) bool {
			saving, _ := filepath.Glob(filepath.Join(data, ".saving-*"))
			format, _ := os.ReadFile(filepath.Join(data, "format"))
			return len(saving) > 0 || string(format) == "2\n"
		},
		"as the first new file appears": func(data string) bool {
			_, err := os.Stat(filepath.Join(data, "throttles.db"))
			return err == nil
		},
	} {
		t.Run(moment, func(t *testing.T) {
			dir := testkit.Dir(t, withFixtureFiles(testkit.FreeAddress(t), readFixture(t, "testdata/data/format-1")))
			data, deadline := filepath.Join(dir, "data"), time.Now().Add(testkit.Patience)
			p := testkit.Start(t, dir, nil, testkit.Binary(t), "serve")
			for !reached(data) { // without a pause, which would let the moment pass
				if time.Now().After(deadline) {
					t.Fatal("the moment never came")
				}
			}
			p.Kill()
			checkFixture(t, data)
		})
	}
}

func readFixture(t *testing.T, folder string) map[string]string {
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
	return files
}

func checkFixture(t *testing.T, folder string) *testkit.Server {
	t.Helper()
	upstream := testkit.Mosquitto(t, "")
	there := testkit.Connect(t, upstream.Address, testkit.Options{}).Subscribe("#")
	s := serveFixture(t, upstream.Address, readFixture(t, folder))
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
	return s
}

// checkFixtureOrigins checks that stored messages still know their expiry, writer and owner.
func checkFixtureOrigins(t *testing.T, s *testkit.Server) {
	t.Helper()
	expect := func(topic, value string, served bool) {
		t.Helper()
		if got := fixtureGet(t, s, "values/"+topic); (got == value) != served {
			t.Errorf("%s is %s; served should be %v", topic, got, served)
		}
	}
	expect("lock/code", "brief", false)
	expect("lock/note", "from the guest", true)
	raw.Connect(t, s.Address, "alice").Subscribe("lock/command", 0).Expect("OPEN")

	s.WriteFile("policies/lock.yaml", fixtureLock)
	s.Reload()
	expect("lock/note", "from the guest", false)
	raw.Connect(t, s.Address, "alice", raw.Session("lock")).Subscribe("lock/command", 1).ExpectSilence()
	expect("lock/pin", "1234", true)

	s.WriteFile("policies/lock.yaml", strings.Replace(fixtureLock, "alice", "guest", 1))
	s.Reload()
	raw.Connect(t, s.Address, "guest").Subscribe("lock/pin", 0).ExpectSilence()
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
