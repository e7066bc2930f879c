// Package ruleset turns policy files into rules that may take effect: parsed,
// compiled, and with their tests passed. Starting, reloading, checking and
// saving from the console all come through here, so they agree on what is valid.
package ruleset

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/policy"
)

// Rules is one revision of the policy files. It must not be changed.
type Rules struct {
	Files    []policy.File
	Model    *policy.Model
	Set      *eval.Set
	Revision string // equal for equal content, wherever the files are kept
	Tests    []TestResult

	Suspended []Suspension // only from Rebuild
}

// Load builds the rules in a policy file, or in a folder of them.
func Load(path string, o eval.Options) (*Rules, error) {
	files, err := policy.ReadFiles(path)
	if err != nil {
		return nil, err
	}
	return Build(files, o)
}

// Build parses and compiles the files and runs their tests. The error is a
// [diag.List]. If only tests fail, the rules come back along with it, so that
// check and explain can show more; they must not take effect.
func Build(files []policy.File, o eval.Options) (*Rules, error) { return build(files, nil, o) }

// build adds the denies that stand in for suspended files.
func build(files []policy.File, denies []*policy.Policy, o eval.Options) (*Rules, error) {
	model, err := policy.Parse(files...)
	if err != nil {
		return nil, err
	}
	model.Policies = append(model.Policies, denies...)
	set, err := eval.Compile(model, o)
	if err != nil {
		return nil, err
	}
	rules := &Rules{Files: files, Model: model, Set: set, Revision: revision(files)}
	if rules.Tests, err = runTests(model, set, o); err != nil {
		return nil, err
	}
	var failures diag.List
	for i, result := range rules.Tests {
		if !result.Passed {
			failures = append(failures, model.Problem(model.Tests[i].Expect.Pos, result.message()))
		}
	}
	return rules, failures.Err()
}

func revision(files []policy.File) string {
	h := sha256.New()
	for _, f := range files {
		h.Write(fmt.Appendf(nil, "%d\n", len(f.Data)))
		h.Write(f.Data)
	}
	return hex.EncodeToString(h.Sum(nil)[:6])
}
