package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestMetricsForAdminsOrNoOne(t *testing.T) {
	t.Parallel()
	serve := func(setting string) *apiClient {
		return newAPIClient(t, consoleServe(t, map[string]string{
			"mqttguard.yaml": testkit.Config + "http: {address: 127.0.0.1:0, metrics: " + setting + "}\n",
		}))
	}
	api := serve("admin")
	api.call("", "GET /metrics", "").is(http.StatusUnauthorized).lacks("mqttguard_")
	api.call("bob", "GET /metrics", "").is(http.StatusForbidden).lacks("mqttguard_")
	api.call("ops", "GET /metrics", "").is(http.StatusOK, "mqttguard_denied_total")
	api.call("", "GET /readyz", "").is(http.StatusOK)
	serve("off").call("ops", "GET /metrics", "").is(http.StatusNotFound)
}

func TestCheckWarnsOfOpenCounters(t *testing.T) {
	t.Parallel()
	const system = "entities: {sys: {topics: ['$SYS/#'], owner: null}}\n"
	for _, c := range []struct{ http, policy, warning string }{
		{http: `{address: ":8080"}`, warning: "can read /metrics"},
		{http: `{address: "192.0.2.1:8080", metrics: open}`, warning: "can read /metrics"},
		{http: `{address: ":8080", metrics: admin}`},
		{http: `{address: "[::1]:8080"}`},
		{http: `{address: "localhost:8080"}`, policy: `policies: {all: {entities: [sys], when: 'requester.name == "ops"'}}`},
		{http: `{address: "127.0.0.1:8080"}`, policy: "policies: {all: {entities: [sys]}}", warning: `"all" lets every user read $SYS`},
	} {
		result := testkit.Run(t, testkit.Dir(t, map[string]string{
			"mqttguard.yaml": testkit.Config + "http: " + c.http, "passwd": "", "policies/main.yaml": system + c.policy,
		}), "check")
		if warns := strings.Contains(result.Stderr, "counters"); result.Code != 0 || warns != (c.warning != "") || !strings.Contains(result.Stderr, c.warning) {
			t.Errorf("%v: exit code %d\n%s", c, result.Code, result.Stderr)
		}
	}
}
