package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/internal/rules/lint"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

// checkReport is what check finds. Its JSON form is a promise to scripts.
type checkReport struct {
	OK       bool                 `json:"ok"`
	Errors   int                  `json:"errors"` // failed tests among them
	Warnings int                  `json:"warnings"`
	Users    int                  `json:"users"`
	Entities int                  `json:"entities"`
	Policies int                  `json:"policies"`
	Revision string               `json:"revision,omitempty"`
	Problems diag.List            `json:"problems"`
	Tests    []ruleset.TestResult `json:"tests"`
}

func newCheckCommand() *cobra.Command {
	var strict, asJSON bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Validate all files, print warnings and run the policy tests",
		Long: `Validate the configuration, certificates, passwords and policies, print warnings
and run the policy tests. It changes nothing, and works beside a running broker.`,
		Example:           "  mqttguard check\n  mqttguard check --strict --json -c staging/mqttguard.yaml",
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report := check(cmd, strict)
			if !asJSON {
				report.print(cmd.OutOrStdout(), cmd.ErrOrStderr())
			} else if err := printJSON(cmd.OutOrStdout(), report); err != nil {
				return err
			}
			if !report.OK {
				return errReported
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}

func check(cmd *cobra.Command, strict bool) *checkReport {
	r := &checkReport{Tests: []ruleset.TestResult{}}
	cfg, err := loadConfig(cmd)
	if r.passes(configPath(cmd), err) {
		r.checkLogins(cfg, configPath(cmd))
		r.checkCertificates(cfg)
		r.checkMetrics(cfg.HTTP, configPath(cmd))
		r.checkPolicies(cfg)
		if cfg.SecretFile != "" {
			_, err := store.ReadSecret(cfg.SecretFile)
			r.passes(cfg.SecretFile, err)
		}
	}
	r.Problems = append(diag.List{}, r.Problems.Sorted()...)
	for _, problem := range r.Problems {
		if problem.Warning {
			r.Warnings++
		} else {
			r.Errors++
		}
	}
	r.OK = r.Errors == 0 && (!strict || r.Warnings == 0)
	return r
}

// passes adds what err says about a file, and reports whether that is nothing.
func (r *checkReport) passes(file string, err error) bool {
	if problems, ok := errors.AsType[diag.List](err); ok {
		r.Problems = append(r.Problems, problems...)
	} else if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			message := strings.TrimLeft(strings.TrimPrefix(line, file), ": ")
			r.Problems = append(r.Problems, diag.Problem{Pos: diag.Pos{File: file}, Message: message})
		}
	}
	return err == nil
}

func (r *checkReport) warn(file, message string) {
	r.Problems = append(r.Problems, diag.Problem{Pos: diag.Pos{File: file}, Message: message, Warning: true})
}

func (r *checkReport) checkLogins(cfg *config.Config, configFile string) {
	if cfg.PasswordFile != "" {
		users, err := passwd.Load(cfg.PasswordFile)
		r.passes(cfg.PasswordFile, err)
		r.Users, r.Problems = users.Len(), append(r.Problems, users.Warnings()...)
		return
	}
	for _, l := range cfg.Listeners {
		if cfg.OIDC == nil && !cfg.AllowsAnonymous(l) && (l.TLS == nil || l.TLS.ClientCA == "") {
			r.warn(configFile, fmt.Sprintf(`no one can log in at %s; add "password_file: passwd"`, l.Address))
		}
	}
}

func (r *checkReport) checkPolicies(cfg *config.Config) {
	rules, err := loadRules(cfg)
	r.passes(cfg.Policies, err)
	if rules == nil {
		return
	}
	r.Entities, r.Policies, r.Revision = len(rules.Model.Entities), len(rules.Model.Policies), rules.Revision
	r.Tests = append(r.Tests, rules.Tests...)
	var tokenAttributes []string
	if cfg.OIDC != nil {
		tokenAttributes = slices.Collect(maps.Keys(cfg.OIDC.Attributes))
	}
	r.Problems = append(r.Problems, lint.Check(rules.Model, tokenAttributes...)...)
	r.checkSystemTopics(rules.Set, cfg.Policies)
	if r.Entities == 0 {
		r.warn(cfg.Policies, "no entity is defined, so every topic is closed to everyone")
	}
}

func (r *checkReport) print(stdout, stderr io.Writer) {
	if len(r.Problems) > 0 {
		printError(stderr, r.Problems)
	}
	var facts []string
	note := func(n int, one, many string) {
		if n > 1 {
			facts = append(facts, fmt.Sprintf("%d %s", n, many))
		} else if n == 1 {
			facts = append(facts, "1 "+one)
		}
	}
	verdict := red.paint(stdout, "failed")
	if r.OK {
		verdict = green.paint(stdout, "ok")
		note(r.Users, "user", "users")
		note(r.Entities, "entity", "entities")
		note(r.Policies, "policy", "policies")
		note(len(r.Tests), "test passed", "tests passed")
	}
	note(r.Errors, "error", "errors")
	note(r.Warnings, "warning", "warnings")
	fmt.Fprintf(stdout, "%s: %s\n", verdict, strings.Join(facts, ", "))
}
