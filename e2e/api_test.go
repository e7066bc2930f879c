package e2e

import (
	"encoding/base64"
	"fmt"
	"mime"
	"net/http"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

// apiClient holds every answer against the OpenAPI file that the server gives out.
type apiClient struct {
	*consoleUser
	schemas     *jsonschema.Compiler
	description struct {
		Paths      map[string]map[string]struct{ Responses map[string]apiResponse }
		Components struct{ Responses map[string]apiResponse }
	}
}

type apiResponse struct {
	Ref     string `yaml:"$ref"`
	Headers map[string]struct{ Required bool }
	Content map[string]struct{ Schema yaml.Node }
}

func newAPIClient(t *testing.T, s *testkit.Server) *apiClient {
	t.Helper()
	c := &apiClient{consoleUser: consoleVisitor(t, s), schemas: jsonschema.NewCompiler()}
	text := []byte(c.get("/api/v1/openapi.yaml").is(http.StatusOK).body)
	var whole any
	for _, err := range []error{yaml.Unmarshal(text, &c.description), yaml.Unmarshal(text, &whole)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	c.schemas.AssertFormat()
	if err := c.schemas.AddResource("urn:openapi", whole); err != nil {
		t.Fatal(err)
	}
	return c
}

// call sends "METHOD /path" with the user's password.
func (c *apiClient) call(user, request, body string, headers ...string) consoleAnswer {
	c.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	if user != "" {
		headers = append(headers, "Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user+":"+testkit.Password(user))))
	}
	answer := c.do(method, path, body, headers...)
	path, _, _ = strings.Cut(path, "?")
	if strings.HasPrefix(path, "/api/v1/values/") {
		path = "/api/v1/values/{topic}"
	}
	if strings.HasPrefix(path, "/api/v1/history/") {
		path = "/api/v1/history/{topic}"
	}
	if strings.HasPrefix(path, "/api/v1/devices/") {
		path = "/api/v1/devices/{name}"
	}
	if err := c.check(answer, strings.ToLower(method), path); err != nil {
		c.t.Errorf("%s: status %d does not fit the description: %v\n%s", request, answer.status, err, answer.body)
	}
	return answer
}

func (c *apiClient) check(answer consoleAnswer, method, path string) error {
	pointer := strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace
	place := fmt.Sprintf("#/paths/%s/%s/responses/%d", pointer(path), method, answer.status)
	response, ok := c.description.Paths[path][method].Responses[fmt.Sprint(answer.status)]
	if response.Ref != "" {
		place = response.Ref
		response, ok = c.description.Components.Responses[strings.TrimPrefix(place, "#/components/responses/")]
	}
	if !ok {
		return fmt.Errorf("%s is missing", place)
	}
	for name, header := range response.Headers {
		if header.Required && answer.header.Get(name) == "" {
			return fmt.Errorf("it has no %s", name)
		}
	}
	mediaType, _, _ := mime.ParseMediaType(answer.header.Get("Content-Type"))
	content, ok := response.Content[mediaType]
	if !ok && answer.body != "" {
		return fmt.Errorf("it is %s", mediaType)
	}
	if mediaType != "application/json" || content.Schema.IsZero() {
		return nil
	}
	schema, err := c.schemas.Compile("urn:openapi" + place + "/content/application~1json/schema")
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(answer.body))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

func TestAPIValues(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, map[string]string{
		"policies/slow.yaml": "policies: {slow: {topics: [home/alice/slow], constraints: [throttle: {every: 1h}]}}",
	})
	api, home := newAPIClient(t, s), s.Connect("alice")
	const values = "GET /api/v1/values/"
	for topic, c := range map[string]struct{ payload, mediaType string }{
		consoleHeart:          {`{"bpm": 87}`, "application/json"},
		"home/alice//../a b?": {"ON", "text/plain; charset=utf-8"},
		"home/alice/cbor":     {"\xa1\x61a\x01", "application/cbor"},
		"home/alice/slow":     {"\x00\xfe", "application/octet-stream"},
	} {
		home.Publish(topic, c.payload)
		got := api.call("alice", values+strings.NewReplacer(" ", "%20", "?", "%3F").Replace(topic), "").is(http.StatusOK)
		if got.body != c.payload || got.header.Get("Content-Type") != c.mediaType {
			t.Errorf("%s gives %q as %s", topic, got.body, got.header.Get("Content-Type"))
		}
	}
	if got := api.call("doc", values+consoleHeart+"?purpose=care", ""); got.body != `{"bpm":85}` || got.header.Get("Last-Modified") != "" {
		t.Errorf("the doctor gets %s with %v", got.body, got.header)
	}
	api.call("bob", values+"home/alice/slow", "").is(http.StatusOK)

	absent := api.call("alice", values+"home/alice/none", "").is(http.StatusNotFound)
	for _, denied := range [][2]string{
		{"bob", consoleHeart}, {"doc", consoleHeart}, {"bob", consoleHeart + "?purpose=care"}, {"alice", "health/+/heart"},
		{"study", consoleHeart}, // it would tie the pseudonym to the name
		{"bob", "home/alice/slow"},
	} {
		if got := api.call(denied[0], values+denied[1], "").is(http.StatusNotFound); got.body != absent.body {
			t.Errorf("%v can be told from an absent value: %s", denied, got.body)
		}
	}
	api.call("", values+consoleHeart, "").is(http.StatusUnauthorized)
	api.call("nobody", values+consoleHeart, "").is(http.StatusUnauthorized)
	consoleLogin(t, s, "alice").get("/api/v1/values/"+consoleHeart).is(http.StatusOK, "87")

	testkit.Eventually(t, "the doctor's read in the record", func() bool {
		return strings.Contains(api.call("alice", "GET /api/v1/activity?requester=doc&outcome=constrained", "").body, `"purpose":"care","policy":"care"`)
	})
	api.call("alice", "GET /api/v1/activity?limit=1", "").is(http.StatusOK, `"more":true`)
	for _, query := range []string{"limit=0", "limit=1001", "offset=-1", "since=today", "outcome=ok", "event=x"} {
		name, _, _ := strings.Cut(query, "=")
		api.call("alice", "GET /api/v1/activity?"+query, "").is(http.StatusBadRequest, name)
	}
}

func TestAPIPoliciesAndExplain(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	api, bob := newAPIClient(t, s), s.Connect("bob").Subscribe("#")
	const put, explain = "PUT /api/v1/policies", "POST /api/v1/explain"
	const file = `owner: alice # as sent
situations: {fast: {when: 'sensor("health/alice/heart").bpm > 80'}}
policies: {brother: {data: heart_rate, when: ['requester.name == "bob"', situation.fast], constraints: [keep: [bpm]]}}
`
	first := api.call("alice", "GET /api/v1/policies", "").is(http.StatusOK, "owner: alice").header.Get("ETag")
	api.call("alice", put, file).is(http.StatusPreconditionRequired)
	second := api.call("alice", put, file, "If-Match", first).is(http.StatusNoContent).header.Get("ETag")
	s.Connect("alice").Publish(consoleHeart, `{"bpm":87,"x":1}`)
	bob.Expect(consoleHeart, `{"bpm":87}`)

	api.call("alice", put, "owner: alice", "If-Match", first).is(http.StatusPreconditionFailed)
	api.call("alice", put, "owner: alice\npolicies: {p: {data: hart_rate}}", "If-Match", second).is(http.StatusUnprocessableEntity, `"line":2`, "heart_rate")
	api.call("alice", put, strings.Repeat("#", 1<<20+1), "If-Match", second).is(http.StatusRequestEntityTooLarge)
	if got := api.call("alice", "GET /api/v1/policies", ""); got.body != file || got.header.Get("ETag") != second {
		t.Errorf("the file is now\n%s", got.body)
	}

	api.call("alice", explain, `{"requester":"bob","topic":"health/alice/heart"}`).is(http.StatusOK, `"decision":"constrained"`, `"policy":"brother"`)
	api.call("alice", explain, `{"requester":"doc","topic":"health/alice/heart","purpose":"care","payload":"{}"}`).is(http.StatusOK, `"withheld"`)
	api.call("alice", explain, `{"topic":"health/bob/heart"}`).is(http.StatusNotFound)
	for _, body := range []string{"", "{", `{"topik":"a"}`, `{"topic":"health/alice/#"}`, `{"topic":"a","access":"all"}`} {
		api.call("alice", explain, body).is(http.StatusBadRequest)
	}
	testkit.Eventually(t, "the change in the record", func() bool {
		return strings.Contains(api.call("alice", "GET /api/v1/activity?event=policy_change", "").body, `"owner":"alice"`)
	})
}

func TestAPIHealthAndMetrics(t *testing.T) {
	t.Parallel()
	s := consoleServe(t, nil)
	api := newAPIClient(t, s)
	api.call("", "GET /healthz", "").is(http.StatusOK)
	api.call("", "GET /readyz", "").is(http.StatusOK)
	s.Connect("bob").Subscribe("#")
	s.Connect("alice").Publish(consoleHeart, "1")
	api.waitFor("/metrics", `mqttguard_denied_total{access="read"} 1`)
	api.call("", "GET /metrics", "").
		is(http.StatusOK, "mqttguard_connections 2", "mqttguard_messages_received_total 1", "mqttguard_reload_successful 1", "mqttguard_policies 3").
		lacks("alice", "bob", "heart")
}
