package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

var (
	docsYAMLBlock     = regexp.MustCompile("(?ms)^( *)```ya?ml\n(.*?)^ *```")
	docsPolicySection = regexp.MustCompile(`(?m)^(requesters|entities|situations|derivations|tests):|^policies: *($|#|\{)`)
	docsConfigSection = regexp.MustCompile(`(?m)^(listeners|password_file|allow_anonymous|data_dir|secret_file|timezone|http|oidc|limits|activity|upstream|influxdb):`)
	docsVariable      = regexp.MustCompile(`\$\{(\w+)\}`)
	docsSource        = regexp.MustCompile(`\bcontext\.(\w+)`)
)

// docsPages returns the text of the README and the manual, by path.
func docsPages(t *testing.T) map[string]string {
	pages := map[string]string{}
	for _, pattern := range []string{"../*.md", "../docs/*.md", "../docs/*/*.md", "../examples/*.md", "../examples/*/*.md"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			pages[path] = docsRead(t, path)
		}
	}
	return pages
}

func docsRead(t *testing.T, path string) string {
	raw, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(raw)
}

func docsCheck(t *testing.T, dir string, flags ...string) {
	if result := testkit.Run(t, dir, append([]string{"check"}, flags...)...); result.Code != 0 {
		t.Error(result.Stderr + result.Stdout)
	}
}

func docsCheckPolicy(t *testing.T, text string) {
	configuration := testkit.Config + "influxdb:\n  url: http://127.0.0.1:1\n  database: unused\n  sources:\n    unused: {query: unused}\n"
	for _, match := range docsSource.FindAllStringSubmatch(text, -1) {
		if line := "    " + match[1] + ": {query: unused}\n"; !strings.Contains(configuration, line) {
			configuration += line
		}
	}
	docsCheck(t, testkit.Dir(t, map[string]string{"mqttguard.yaml": configuration, "passwd": "", "policies/page.yaml": text}))
}

// docsCheckConfig only loads the text, as the files that it names are the reader's.
func docsCheckConfig(t *testing.T, text string) {
	for _, match := range docsVariable.FindAllStringSubmatch(text, -1) {
		t.Setenv(match[1], "value")
	}
	if _, err := config.Load(filepath.Join(testkit.Dir(t, map[string]string{"page.yaml": text}), "page.yaml")); err != nil {
		t.Error(err)
	}
}

func TestDocsPoliciesAndConfigurationsAreValid(t *testing.T) {
	var policies, configurations int
	for path, page := range docsPages(t) {
		for _, at := range docsYAMLBlock.FindAllStringSubmatchIndex(page, -1) {
			name := fmt.Sprintf("%s:%d", strings.TrimPrefix(path, "../"), strings.Count(page[:at[0]], "\n")+1)
			text := strings.ReplaceAll("\n"+page[at[4]:at[5]], "\n"+page[at[2]:at[3]], "\n")[1:]
			if docsPolicySection.MatchString(text) {
				policies++
				t.Run(name, func(t *testing.T) { docsCheckPolicy(t, text) })
			} else if docsConfigSection.MatchString(text) {
				configurations++
				t.Run(name, func(t *testing.T) { docsCheckConfig(t, text) })
			}
		}
	}
	if policies == 0 || configurations == 0 {
		t.Errorf("found %d policies and %d configurations", policies, configurations)
	}
}

func TestDocsProgramsCompile(t *testing.T) {
	programs := regexp.MustCompile("(?ms)^```go\n(package main\n.*?)^```").FindAllStringSubmatch(docsRead(t, "../docs/guides/embedding.md"), -1)
	if len(programs) == 0 {
		t.Error("found no programs")
	}
	for _, program := range programs {
		main := filepath.Join(testkit.Dir(t, map[string]string{"main.go": program[1]}), "main.go")
		// This compiles, and saves the time of linking.
		if out, err := testkit.Command("go", "list", "-export", main).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	}
}

func TestExamplesPassStrictCheck(t *testing.T) {
	entries, err := os.ReadDir("../examples")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		if entry.IsDir() {
			t.Run(entry.Name(), func(t *testing.T) { docsCheck(t, filepath.Join("../examples", entry.Name()), "--strict") })
		}
	}
}
