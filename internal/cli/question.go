package cli

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/guard/tokens"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/rules/scenario"
	"github.com/mqttguard/mqttguard/policy"
)

// question is a request and its circumstances, as explain's flags give them.
type question struct {
	client                       eval.Client
	topic, purpose, at           string
	payload, payloadFile         string
	access, qos                  *string
	retain                       bool
	age                          time.Duration
	sensors, sources, situations []string
	token                        string
}

func (q *question) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&q.client.Name, "as", "", "the `USER` who asks; \"\" is an anonymous client")
	flags.StringVar(&q.topic, "topic", "", "the message's `TOPIC`")
	q.access = choiceFlag(cmd, "access", "what the user does", "read", "write", "history")
	flags.StringVar(&q.purpose, "purpose", "", "the `PURPOSE` that the user states")
	flags.StringVar(&q.payload, "payload", "", "the message's payload, as `TEXT`")
	flags.StringVar(&q.payloadFile, "payload-file", "", "the message's payload, from a `FILE`")
	flags.StringVar(&q.at, "at", "", "the `TIME`, as 2026-12-24T18:00:00+01:00 or 18:00 (default now)")
	flags.Func("age", "how long before that time the message was published, as a `LENGTH` such as 2h", func(text string) (err error) {
		q.age, err = yamlfile.ParseDuration(text)
		return err
	})
	flags.StringArrayVar(&q.sensors, "sensor", nil, "a fresh reading, as `TOPIC=JSON`; repeatable")
	flags.StringArrayVar(&q.situations, "situation", nil, "a situation that holds, as `NAME`, or not, as NAME=false; repeatable")
	flags.StringArrayVar(&q.sources, "context", nil, "the value of context.NAME, as `NAME=JSON`; repeatable")
	flags.StringVar(&q.client.ClientID, "client-id", "", "the client's `ID`")
	flags.Func("ip", "the client's `ADDRESS`", func(text string) (err error) {
		q.client.IP, err = netip.ParseAddr(text)
		return err
	})
	flags.BoolVar(&q.client.TLS, "tls", false, "the client connects over TLS")
	flags.StringVar(&q.token, "token", "", "the attributes that the user's token gives, as `JSON` such as {\"role\": [\"doctor\"]}")
	q.qos = choiceFlag(cmd, "qos", "the message's QoS", "0", "1", "2")
	flags.BoolVar(&q.retain, "retain", false, "the message is retained")
	// These fail only for an unknown flag.
	_ = cmd.MarkFlagRequired("as")
	_ = cmd.MarkFlagRequired("topic")
	cmd.MarkFlagsMutuallyExclusive("payload", "payload-file")
}

func (q *question) request(cfg *config.Config, rules *ruleset.Rules, now time.Time) (*eval.Request, error) {
	if err := topic.CheckName(q.topic); err != nil {
		return nil, usagef("--topic: %w; each message is decided by its own topic", err)
	}
	now, err := parseTime(q.at, now)
	if err != nil {
		return nil, err
	}
	facts, err := q.facts(cfg, rules.Model)
	if err != nil {
		return nil, err
	}
	if q.client.Token, err = q.tokenAttributes(cfg); err != nil {
		return nil, err
	}
	payload := []byte(q.payload)
	if q.payloadFile != "" {
		if payload, err = os.ReadFile(q.payloadFile); err != nil {
			return nil, fmt.Errorf("cannot read the payload: %w", err)
		}
	}
	access := map[string]policy.Access{"read": policy.Read, "write": policy.Write, "history": policy.History}[*q.access]
	t := rules.Set.Topic(q.topic)
	return &eval.Request{
		Requester: rules.Set.Requester(q.client),
		Message:   &eval.Message{Topic: t, Payload: scenario.Payload(t, payload), QoS: (*q.qos)[0] - '0', Retain: q.retain, Time: now.Add(-q.age)},
		Access:    access,
		Purpose:   q.purpose,
		Now:       now,
		Context:   scenario.New(facts, rules.Set, now),
	}, nil
}

// tokenAttributes returns nil without --token.
func (q *question) tokenAttributes(cfg *config.Config) (*evaluator.Token, error) {
	if q.token == "" {
		return nil, nil
	}
	var given tokens.Attributes
	if json.Unmarshal([]byte(q.token), &given) != nil { // the error could quote a real token
		return nil, usagef(`--token: expected attributes, not the token itself, as in '{"role": ["doctor"]}'`)
	}
	if cfg.OIDC == nil {
		return nil, usagef(`--token: the configuration has no "oidc"`)
	}
	known := slices.Sorted(maps.Keys(cfg.OIDC.Attributes))
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(known, name) {
			return nil, usagef("--token: oidc.attributes has no %q%s", name, diag.DidYouMean(name, known))
		}
	}
	return &evaluator.Token{Attributes: given}, nil
}

// parseTime takes what the text leaves out, the zone or the day, from now.
func parseTime(text string, now time.Time) (time.Time, error) {
	if text == "" {
		return now.Truncate(time.Second), nil
	}
	for _, full := range []string{strings.Replace(text, " ", "T", 1), now.Format("2006-01-02T") + text} {
		for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
			if at, err := time.ParseInLocation(layout, full, now.Location()); err == nil {
				return at.In(now.Location()), nil
			}
		}
	}
	return now, usagef("--at: expected a time such as 2026-12-24T18:00:00+01:00, 2026-12-24T18:00 or 18:00")
}

func (q *question) facts(cfg *config.Config, model *policy.Model) (scenario.Facts, error) {
	facts := scenario.Facts{Sensors: map[string][]byte{}, Sources: map[string][]byte{}, Situations: map[string]bool{}}
	for _, text := range q.sensors {
		name, reading, ok := cutReading(text)
		if !ok || topic.CheckName(name) != nil {
			return facts, usagef("--sensor %q: expected TOPIC=JSON, with no wildcard in the topic", text)
		}
		facts.Sensors[name] = []byte(reading)
	}
	for _, text := range q.sources {
		name, reading, ok := cutReading(text)
		if !ok {
			return facts, usagef("--context %q: expected NAME=JSON", text)
		}
		if known := cfg.SourceNames(); !slices.Contains(known, name) {
			return facts, usagef("--context: unknown source %q%s", name, diag.DidYouMean(name, known))
		}
		facts.Sources[name] = []byte(reading)
	}
	var known []string
	for _, situation := range model.WithoutOwners().Situations {
		known = append(known, situation.Name)
	}
	for _, text := range q.situations {
		name, value, hasValue := strings.Cut(text, "=")
		holds, err := strconv.ParseBool(value)
		if hasValue && err != nil {
			return facts, usagef("--situation %q: expected NAME, NAME=true or NAME=false", text)
		}
		if !slices.Contains(known, name) {
			return facts, usagef("--situation: unknown situation %q%s", name, diag.DidYouMean(name, known))
		}
		facts.Situations[name] = holds || !hasValue
	}
	return facts, nil
}

// cutReading splits NAME=VALUE, where both may hold "=": at the first one that
// JSON follows, or else at the first.
func cutReading(text string) (name, reading string, ok bool) {
	for i, r := range text {
		if r == '=' && json.Valid([]byte(text[i+1:])) {
			return text[:i], text[i+1:], true
		}
	}
	return strings.Cut(text, "=")
}
