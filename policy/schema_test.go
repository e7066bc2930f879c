package policy

import (
	"bytes"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/rules/constraint"
)

const schemaPath = "../schema/policy.schema.json"

type schemaObject struct {
	Description          string
	Properties           map[string]schemaObject
	AdditionalProperties json.RawMessage
	Definitions          map[string]schemaObject
}

func readSchema(t *testing.T) schemaObject {
	var root schemaObject
	if err := json.Unmarshal(readFile(t, schemaPath), &root); err != nil {
		t.Fatal(err)
	}
	return root
}

func TestSchemaHasTheKeysOfTheStructs(t *testing.T) {
	root := readSchema(t)
	root.Definitions["document"] = root
	for name, structure := range map[string]reflect.Type{
		"document": reflect.TypeFor[documentYAML](), "requester": reflect.TypeFor[requesterYAML](),
		"entity": reflect.TypeFor[entityYAML](), "situation": reflect.TypeFor[situationYAML](),
		"policy": reflect.TypeFor[policyYAML](), "derivation": reflect.TypeFor[derivationYAML](),
		"test": reflect.TypeFor[testYAML](), "expect": reflect.TypeFor[expectYAML](),
	} {
		object := root.Definitions[name]
		var keys []string
		for field := range structure.Fields() {
			keys = append(keys, field.Tag.Get("yaml"))
		}
		slices.Sort(keys)
		if diff := cmp.Diff(keys, slices.Sorted(maps.Keys(object.Properties))); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		for key, property := range object.Properties {
			if property.Description == "" || string(object.AdditionalProperties) != "false" {
				t.Errorf("%s.%s needs a description, in an object that is closed to other keys", name, key)
			}
		}
	}
}

func TestSchemaOffersRealConstraints(t *testing.T) {
	for kind, object := range readSchema(t).Definitions["constraint"].Properties {
		knows := func(key string) bool {
			_, err := constraint.Compile([]constraint.Spec{{Kind: kind, Params: []byte(`{"` + key + `":1}`)}}, nil)
			return err == nil || !strings.Contains(err.Error(), "unknown ")
		}
		if takesList := len(object.Properties) == 0; knows("bogus") != takesList {
			t.Errorf("%s is not a kind of this shape", kind)
		}
		for key := range object.Properties {
			if !knows(key) {
				t.Errorf("%s has no parameter %s", kind, key)
			}
		}
	}
}

func TestSchemaJudgesFilesAsTheLoaderDoes(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile(schemaPath)
	if err != nil {
		t.Fatal(err)
	}
	for text, valid := range map[string]bool{
		string(readFile(t, "testdata/ward.yaml")):                  true,
		"requesters: {alice: , 007: {purposes: care}}\npolicies:":  true,
		"x-day: &day time.clock > '08:00'":                         true,
		"policies: {p: {topics: '#', constraints: {keep: a}}}":     true,
		"entities: {e: {topics: a, owner: null, max_age: 1h 30m}}": true,
		"version: 2":                             false,
		"polices: {}":                            false,
		"policies: {p: {}}":                      false,
		"policies: {p: {topics: a, when: }}":     false,
		"policies: {p: {topics: a, access: []}}": false,
		"situations: {s: {when: true, for: 10}}": false,
		"tests: [{requester: a, topic: b}]":      false,
	} {
		parsed, err := yamlfile.Parse("", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		document, err := jsonschema.UnmarshalJSON(bytes.NewReader(appendJSON(nil, parsed.Documents[0], false)))
		if err != nil {
			t.Fatal(err)
		}
		_, loadErr := parseTexts(text)
		if schemaErr := schema.Validate(document); (schemaErr == nil) != valid || (loadErr == nil) != valid {
			t.Errorf("%s\nschema: %v\nloader: %v", text, schemaErr, loadErr)
		}
	}
}
