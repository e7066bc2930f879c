package schema

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mqttguard/mqttguard/config"
)

// configNode is the part of JSON Schema that config.schema.json uses for its structure.
type configNode struct {
	Ref                  string `json:"$ref"`
	Description          string
	Default              json.RawMessage
	AnyOf                []*configNode
	Properties           map[string]*configNode
	AdditionalProperties json.RawMessage
	Definitions          map[string]*configNode
}

// structKeys lists the keys below t as dotted paths, such as "listeners.tls.cert".
func structKeys(t reflect.Type, prefix string) (keys []string) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		return structKeys(t.Elem(), prefix)
	case reflect.Map:
		return structKeys(t.Elem(), prefix+"NAME.")
	case reflect.Struct:
		for field := range t.Fields() {
			if !field.IsExported() { // inside a value such as netip.Prefix
				continue
			}
			key := prefix + field.Tag.Get("yaml")
			keys = append(append(keys, key), structKeys(field.Type, key+".")...)
		}
	}
	slices.Sort(keys)
	return keys
}

// schemaDefaults returns every key of the schema with its default, or "".
func schemaDefaults(t *testing.T) map[string]string {
	raw, err := Files.ReadFile("config.schema.json")
	var root configNode
	if err != nil || json.Unmarshal(raw, &root) != nil {
		t.Fatalf("the schema does not load: %v", err)
	}
	defaults := map[string]string{}
	var walk func(n *configNode, prefix string)
	walk = func(n *configNode, prefix string) {
		if n.Ref != "" {
			walk(root.Definitions[strings.TrimPrefix(n.Ref, "#/definitions/")], prefix)
		}
		for _, choice := range n.AnyOf {
			walk(choice, prefix)
		}
		if element := new(configNode); json.Unmarshal(n.AdditionalProperties, element) == nil {
			walk(element, prefix+"NAME.")
		}
		for name, property := range n.Properties {
			if property.Description == "" || string(n.AdditionalProperties) != "false" {
				t.Errorf("%s%s needs a description, in an object that is closed to other keys", prefix, name)
			}
			defaults[prefix+name] = strings.Trim(string(property.Default), `"`)
			walk(property, prefix+name+".")
		}
	}
	walk(&root, "")
	return defaults
}

func TestConfigSchemaHasTheKeysOfTheStructs(t *testing.T) {
	want := structKeys(reflect.TypeFor[config.Config](), "")
	if diff := cmp.Diff(want, slices.Sorted(maps.Keys(schemaDefaults(t)))); diff != "" {
		t.Error(diff)
	}
}

func TestConfigSchemaStatesTheRealDefaults(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mqttguard.yaml")
	// load reads a configuration that has every section, and the given key.
	load := func(key, value string) *config.Config {
		tree := map[string]any{}
		for key, value := range map[string]string{
			"listeners.address": ":1", "http.address": ":2", "oidc.issuer": "https://a", "oidc.audience": "a",
			"upstream.url": "tcp://a", "upstream.topics.filter": "a",
			"influxdb.url": "http://a", "influxdb.bucket": "a", "influxdb.sources.NAME.query": "a",
			"listeners.tls.cert": "a", "listeners.tls.key": "a", "http.tls.cert": "a", "http.tls.key": "a",
			key: value,
		} {
			section, names := tree, strings.Split(key, ".")
			for _, name := range names[:len(names)-1] {
				if section[name] == nil {
					section[name] = map[string]any{}
				}
				section = section[name].(map[string]any)
			}
			section[names[len(names)-1]] = value
		}
		raw, _ := json.Marshal(tree)
		if err := os.WriteFile(path, raw, 0o600); err != nil {
			t.Fatal(err)
		}
		c, err := config.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	want := load("listeners.address", ":1")
	for key, value := range schemaDefaults(t) {
		isSection := key == "limits.per_user"
		if value == "" && strings.HasPrefix(key, "limits.") && !isSection {
			t.Errorf("%s states no default", key)
		} else if value != "" && !cmp.Equal(want, load(key, value)) {
			t.Errorf("the default of %s is not %s", key, value)
		}
	}
}

func TestConfigReferenceHasEveryKeyAndDefault(t *testing.T) {
	page, err := os.ReadFile("../docs/reference/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([\\w.]+)` \\|([^|]*)\\|").FindAllStringSubmatch(string(page), -1) {
		documented[row[1]] = strings.TrimSpace(row[2])
	}
	defaults := schemaDefaults(t)
	if diff := cmp.Diff(slices.Sorted(maps.Keys(defaults)), slices.Sorted(maps.Keys(documented))); diff != "" {
		t.Error(diff)
	}
	for key, value := range defaults {
		if value != "" && documented[key] != fmt.Sprintf("`%s`", value) {
			t.Errorf("the default of %s is %s, but is documented as %s", key, value, documented[key])
		}
	}
}
