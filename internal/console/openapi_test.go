package console

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// The end-to-end tests hold the answers against the description.
func TestOpenAPIListsEveryRoute(t *testing.T) {
	text, _ := files.ReadFile("openapi.yaml")
	description, err := yamlfile.Parse("openapi.yaml", text)
	if err != nil {
		t.Fatal(err)
	}
	var described []string
	for _, path := range description.Documents[0].Get("paths").Pairs {
		for _, method := range path.Value.Pairs {
			described = append(described, strings.ToUpper(method.Key.Text)+" "+path.Key.Text)
		}
	}
	served := slices.AppendSeq([]string{
		"GET " + valuesPath + "{topic}", "GET " + historyPath + "{topic}", "GET /api/v1/openapi.yaml", "GET /healthz", "GET /readyz", "GET /metrics",
	}, maps.Keys(apiRoutes))
	slices.Sort(described)
	slices.Sort(served)
	if diff := cmp.Diff(served, described); diff != "" {
		t.Error(diff)
	}
}
