package language

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

// commonMistakes are things that people write, and that no valid condition holds
// outside its quotes. The first group of each pattern is the place to show.
var commonMistakes = []struct {
	pattern *regexp.Regexp
	advice  string
}{
	{regexp.MustCompile(`([“”„‘’«»]).*`), `a word processor has changed the quotes; use plain " ones`},
	{regexp.MustCompile(`(=[<>]|<>|[=!]==)`), `"$1" is no operator; use ==, !=, <= or >=`},
	{regexp.MustCompile(`[^=!<>](=)[^=<>]`), `"=" does not compare; write "=="`},
	{regexp.MustCompile(`\b(\d{1,2}:\d\d)\b`), `a time of day needs quotes: "$1"`},
	{regexp.MustCompile(`\b(\d{4}-\d\d-\d\d)\b`), `a date needs quotes: "$1"`},
	{regexp.MustCompile(`\b(\d+(?:\.\d+){3}(?:/\d+)?)`), `an address needs quotes: "$1"`},
	{regexp.MustCompile(`[\s,(](\d+[smhd])\s*\)`), `a length of time needs quotes: "$1"`},
	{regexp.MustCompile(`\bsensor\(\s*([^\s"')][^")]*)\)`), `a topic needs quotes: sensor("$1")`},
	{regexp.MustCompile(`\.(\pL[\pL\d_]*(?:-[\pL\d_]+)+)`), `a hyphen in a name reads as minus; write ["$1"] in place of .$1`},
	{regexp.MustCompile(`[\pL\])]\.(\d[\pL\d_]*)`), `a name cannot start with a digit; write ["$1"] in place of .$1, or [0] for a list's first element`},
	{regexp.MustCompile(`[\s\[,=](\pL[\pL\d_]*(?:-[\pL\d_]+)+)`), `text needs quotes: "$1"`},
	{regexp.MustCompile(`[\s\[,=](\{(\w+)\})`), `outside a topic, a variable is written topic.$2`},
	{regexp.MustCompile(`(?:^|[\s(])(AND|OR|NOT|IN)[\s(]`), `"$1" must be in lower case`},
}

var quotedText = regexp.MustCompile("\"(?:[^\"\\\\]|\\\\.)*\"|'(?:[^'\\\\]|\\\\.)*'|`[^`]*`")

// mistakes explains a condition that did not parse by its likely causes, if it knows any.
func (p *conditionParser) mistakes() []fault {
	bare := quotedText.ReplaceAllStringFunc(string(p.text), func(quoted string) string {
		return strings.Repeat(`"`, utf8.RuneCountInString(quoted))
	})
	var faults []fault
	for _, mistake := range commonMistakes {
		if match := mistake.pattern.FindStringSubmatchIndex(bare); match != nil {
			advice := mistake.pattern.ExpandString(nil, mistake.advice, bare, match)
			faults = append(faults, fault{p.locate(utf8.RuneCountInString(bare[:match[2]])), string(advice)})
		}
	}
	return faults
}
