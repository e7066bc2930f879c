package schema

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"
)

// configValidator returns what an editor does with a configuration.
func configValidator(t *testing.T) func(text []byte) error {
	validator, err := jsonschema.NewCompiler().Compile("config.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return func(text []byte) error {
		var document any
		if err := yaml.Unmarshal(text, &document); err != nil {
			t.Fatal(err)
		}
		return validator.Validate(document)
	}
}

func TestConfigSchemaAcceptsTheProjectsFiles(t *testing.T) {
	read := func(path string) []byte {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	starter := read("../internal/cli/starter/mqttguard.yaml")
	uncommented := regexp.MustCompile(`(?m)^( *)# ([ -]*[a-z_]+:( .*)?)$`).ReplaceAll(starter, []byte("$1$2"))
	if !bytes.Contains(uncommented, []byte("\nupstream:")) {
		t.Fatal("the starter's suggestions were not found")
	}
	texts := [][]byte{starter, uncommented}
	examples, _ := filepath.Glob("../examples/*/mqttguard.yaml")
	for _, path := range examples {
		texts = append(texts, read(path))
	}
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(read("../docs/reference/configuration.md"), -1) {
		texts = append(texts, block[1])
	}
	validate := configValidator(t)
	for _, text := range texts {
		if err := validate(text); err != nil {
			t.Errorf("%v\nin:\n%s", err, text)
		}
	}
}

func TestConfigSchemaRefusesMistakes(t *testing.T) {
	validate := configValidator(t)
	for _, text := range []string{
		"listener: []",
		"listeners: {address: 1883}",
		"limits: {max_queued_bytes: 5M}",
		"limits: {connect_timeout: 10}",
		"upstream: {url: 'http://a'}",
		"influxdb: {url: 'http://a', bucket: a, database: a}",
	} {
		if validate([]byte(text)) == nil {
			t.Errorf("%s is accepted", text)
		}
	}
}
