package config

import (
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// A line with a mistake cannot be trusted to say where its secret is: the key
// may be misspelt, or lack its colon. So a line is shown only for as long as
// it is made of keys that are known to be harmless.
var (
	// entry matches the start of what stands where a key could.
	entry = regexp.MustCompile(`(?:^[\s\[{-]*|[{,][\s{]*)["']?([^\s"':,{}]+)["']?\s*(:?)`)
	// suspect matches up to where a secret may follow in a harmless key's value.
	suspect = regexp.MustCompile(`(?i)((?:password|token|secret)["']?\s*[:=]|\s#)|((?:url|issuer)["']?\s*:)[^@?]*[@?]`)
	// onlyReference matches a value that is all in the environment.
	onlyReference = regexp.MustCompile(`^\s*["']?\$\{\w+\}["']?\s*$`)
)

// redact removes from the problems whatever could be a password or a token.
func redact(problems diag.List, sourceNames []string) diag.List {
	harmless := map[string]bool{}
	collectKeys(reflect.TypeFor[Config](), harmless)
	for _, name := range sourceNames {
		harmless[name] = true
	}
	harmless["password"], harmless["token"], harmless["client_secret"] = false, false, false

	for i := range problems {
		p := &problems[i]
		shown := p.Source[:harmlessLength(p.Source, harmless)]
		if rest := p.Source[len(shown):]; rest == "" || onlyReference.MatchString(rest) {
			continue
		}
		if p.Column > utf8.RuneCountInString(shown) {
			p.Message = withoutUnknownKey(p.Message)
		}
		if p.Source = shown; strings.HasSuffix(shown, ":") {
			p.Source += " "
		}
		p.Source += "***"
	}
	return problems
}

// harmlessLength returns how many bytes of the line can be shown.
func harmlessLength(line string, harmless map[string]bool) int {
	length := len(line)
	if match := suspect.FindStringSubmatchIndex(line); match != nil {
		length = max(match[3], match[5])
	}
	for _, match := range entry.FindAllStringSubmatchIndex(line, -1) {
		start, word, hasColon := match[2], line[match[2]:match[3]], match[5] > match[4]
		switch {
		case start >= 2 && line[start-2:start] == "${": // a variable's name
		case !hasColon:
			return min(length, start)
		case !harmless[word]:
			return min(length, match[1])
		}
	}
	return length
}

// withoutUnknownKey leaves out the key, which may be a password's part after a comma.
func withoutUnknownKey(message string) string {
	rest, unknown := strings.CutPrefix(message, "unknown key ")
	if key, err := strconv.QuotedPrefix(rest); unknown && err == nil {
		return "unknown key, or a value that needs quotes" + rest[len(key):]
	}
	return message
}

func collectKeys(t reflect.Type, keys map[string]bool) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		collectKeys(t.Elem(), keys)
	case reflect.Struct:
		for field := range t.Fields() {
			keys[field.Tag.Get("yaml")] = true
			collectKeys(field.Type, keys)
		}
	}
}
