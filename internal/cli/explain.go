package cli

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
)

func newExplainCommand() *cobra.Command {
	var (
		q      question
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "explain --as USER --topic TOPIC",
		Short: "Show how a request is decided, and what is delivered",
		Long: `Show how a request is decided: the entity and its owner, each policy in order
with the value of every comparison, and the payload before and after.

It reads only the configuration and the policies, so a sensor is unknown unless
you give its reading. A denial is an answer, and exits with 0.`,
		Example: `  mqttguard explain --as bob --topic owntracks/alice/phone \
    --payload '{"lat": 48.7451, "lon": 9.1066}'
  mqttguard explain --as doc --topic owntracks/alice/phone --purpose care \
    --sensor 'health/alice/heart={"bpm": 170}' --at 23:30`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := answer(cmd, &q)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), report)
			}
			return printExplanation(cmd.OutOrStdout(), report)
		},
	}
	q.addFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the explanation as JSON")
	cmd.Flags().SortFlags = false
	return cmd
}

func answer(cmd *cobra.Command, q *question) (*explain.Report, error) {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return nil, err
	}
	rules, err := loadRules(cfg)
	if rules == nil {
		return nil, err
	}
	if err != nil { // a failing test is just what one wants explained
		fmt.Fprintln(cmd.ErrOrStderr(), `mqttguard: a policy test fails, so the broker would refuse these files; see "mqttguard check"`)
	}
	request, err := q.request(cfg, rules, time.Now().In(cfg.Location()))
	if err != nil {
		return nil, err
	}
	if meant := misspeltRequester(rules, q.client.Name); meant != "" {
		fmt.Fprintf(cmd.ErrOrStderr(), "mqttguard: %q is not listed and has no attributes; did you mean %q?\n", q.client.Name, meant)
	}
	return explain.New(rules.Set, request), nil
}

func misspeltRequester(rules *ruleset.Rules, name string) string {
	var listed []string
	for _, requester := range rules.Model.Requesters {
		if requester.Name == name || name == "" {
			return ""
		}
		listed = append(listed, requester.Name)
	}
	return diag.Suggest(name, listed)
}

func printExplanation(w io.Writer, report *explain.Report) error {
	tint := map[string]colour{"granted": green, "constrained": yellow, "denied": red}[report.Decision]
	_, err := io.WriteString(w, strings.Replace(report.Text(), report.Decision, tint.paint(w, report.Decision), 1))
	return err
}
