package e2e

import (
	"path/filepath"
	"testing"
)

// People copy the examples, so those of every release must keep loading and
// passing their own tests. They may earn new warnings.
func TestReleasedExamplesPassCheck(t *testing.T) {
	configurations, err := filepath.Glob("testdata/released/*/*/mqttguard.yaml")
	if err != nil || len(configurations) == 0 {
		t.Fatalf("found no released examples: %v", err)
	}
	for _, path := range configurations {
		dir := filepath.Dir(path)
		t.Run(filepath.Base(filepath.Dir(dir))+"/"+filepath.Base(dir), func(t *testing.T) { docsCheck(t, dir) })
	}
}
