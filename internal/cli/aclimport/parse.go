// Package aclimport turns a Mosquitto ACL file into a policy file that decides
// the same way.
//
// Mosquitto tries a user's denials, then that user's grants, then the pattern
// denials, then the pattern grants. Each of the four becomes a priority.
package aclimport

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/policy"
)

// accessWords are in the order in which policies are written.
var accessWords = []string{"deny", "readwrite", "read", "write"}

// rules holds topic patterns, in policy syntax, by access word.
type rules map[string][]string

// acl is the content of an ACL file.
type acl struct {
	users    []string         // in the order written; "" stands for anonymous clients
	byUser   map[string]rules // from "topic" lines
	patterns rules            // from "pattern" lines
	roots    []string         // first levels that start with $, which # does not reach

	// Which substitutions occur in a "pattern deny" line.
	deniesByName, deniesByClientID bool
}

// Import returns the policy file for an ACL file, and warnings about what it
// cannot carry over exactly. Its error, a diag.List, names every bad line.
func Import(path string, raw []byte) (policyFile string, warnings diag.List, err error) {
	text, err := textfile.Decode(path, raw)
	if err != nil {
		return "", nil, err
	}
	p := parser{acl: acl{byUser: map[string]rules{}, patterns: rules{}}, path: path, warned: map[string]bool{}}
	for p.line = range strings.SplitSeq(text, "\n") {
		p.number++
		p.parseLine()
	}
	if len(p.errors) > 0 {
		return "", nil, p.errors
	}
	return p.render(), p.warnings, nil
}

type parser struct {
	acl
	path, line       string
	number           int
	user             string // of the latest "user" line
	errors, warnings diag.List
	warned           map[string]bool
}

func (p *parser) parseLine() {
	p.line = strings.TrimRight(p.line, " \t")
	statement := strings.TrimLeft(p.line, " \t")
	if statement == "" || statement[0] == '#' {
		return
	}
	word, rest := cutWord(statement)
	keyword, keywords := strings.ToLower(word), []string{"user", "topic", "pattern"}
	switch {
	case !slices.Contains(keywords, keyword):
		// No source line: this may be the password file, named by mistake.
		problem := p.problem(statement, "not a line of an ACL file"+diag.Choices(word, keywords))
		problem.Source = ""
		p.errors = append(p.errors, problem)
	case rest == "" && keyword == "user":
		p.fail(statement, `"user" needs a name`)
	case rest == "":
		p.fail(statement, fmt.Sprintf("%q needs a topic filter", keyword))
	case keyword == "user":
		p.user = rest
		if strings.Contains(rest, " #") {
			p.warn(rest, "the whole rest of the line is the name, as in Mosquitto; a comment needs its own line")
		}
	default:
		p.parseRule(rest, keyword == "pattern")
	}
}

func (p *parser) parseRule(rest string, isPattern bool) {
	word, filter := cutWord(rest)
	access := strings.ToLower(word)
	switch known := slices.Contains(accessWords, access); {
	case filter == "" && known:
		p.warn(rest, "the filter is missing, so this grants the topic of that name, as in Mosquitto")
		fallthrough
	case filter == "":
		access, filter = "readwrite", word
	case !known:
		p.fail(rest, fmt.Sprintf("unknown access %q%s", word, diag.Choices(word, accessWords)))
		return
	}
	pattern := policy.Escape(filter)
	if isPattern {
		pattern = strings.NewReplacer("%u", "{requester}", "%c", "{client_id}").Replace(pattern)
	}
	if _, err := policy.ParsePattern(pattern); err != nil || topic.CheckFilter(filter) != nil {
		p.failFilter(filter, err)
		return
	}
	p.noteRoot(filter, pattern)
	if isPattern {
		p.notePattern(filter, access)
		p.patterns[access] = append(p.patterns[access], pattern)
		return
	}
	if substitutes(filter) {
		p.warn(filter, `%u and %c are plain text on a "topic" line, as in Mosquitto; did you mean "pattern"?`)
	}
	if p.byUser[p.user] == nil {
		p.users, p.byUser[p.user] = append(p.users, p.user), rules{}
	}
	if p.user == "" {
		p.warn(rest, `lines before the first "user" are for anonymous clients alone, who need "allow_anonymous: true"`)
	}
	p.byUser[p.user][access] = append(p.byUser[p.user][access], pattern)
}

func (p *parser) failFilter(filter string, err error) {
	message := fmt.Sprint("bad topic filter: ", cmp.Or(topic.CheckFilter(filter), err))
	if strings.Contains(filter, " #") {
		message += "; a comment needs its own line"
	}
	p.fail(filter, message)
}

// noteRoot makes sure that a filter for $ topics has an entity to apply to.
func (p *parser) noteRoot(filter, pattern string) {
	root, _, _ := strings.Cut(pattern, "/")
	switch {
	case !strings.HasPrefix(root, "$"):
		return
	case root == "$SYS":
		p.warn(filter, "mqttguard publishes fewer $SYS topics than Mosquitto, and clients write only a bridge's state there")
	case root == "$CONTROL":
		p.warn(filter, "$CONTROL is an ordinary topic tree here; Mosquitto's plugins are not carried over")
	case root == "$share" || root == "$purpose":
		p.warn(filter, root+" is a prefix of subscriptions, so this line has no effect; name the topics themselves")
		return
	case strings.Contains(root, "{requester}") || strings.Contains(root, "{client_id}"):
		p.warn(filter, "a first level that starts with $ cannot vary, so this line has no effect; write a policy for each such level")
		return
	}
	if !slices.Contains(p.roots, root) {
		p.roots = append(p.roots, root)
	}
}

func (p *parser) notePattern(filter, access string) {
	if !substitutes(filter) {
		return
	}
	p.warn(filter, `a name or client id that holds "/" spans topic levels in Mosquitto; here such a client may get less, but never more`)
	if slices.ContainsFunc(strings.Split(filter, "/"), func(level string) bool { return len(level) > 2 && substitutes(level) }) {
		p.warnAgain(filter, "%u or %c inside a level is replaced here, as in Mosquitto 2.0; Mosquitto 2.1 replaces only a whole level")
	}
	if access == "deny" {
		p.deniesByName = p.deniesByName || strings.Contains(filter, "%u")
		p.deniesByClientID = p.deniesByClientID || strings.Contains(filter, "%c")
	}
}

func substitutes(filter string) bool {
	return strings.Contains(filter, "%u") || strings.Contains(filter, "%c")
}

func cutWord(text string) (word, rest string) {
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		return text[:i], strings.TrimLeft(text[i:], " \t")
	}
	return text, ""
}

// problem points at tail, with which the line ends.
func (p *parser) problem(tail, message string) diag.Problem {
	column := utf8.RuneCountInString(strings.TrimSuffix(p.line, tail)) + 1
	return diag.Problem{Pos: diag.Pos{File: p.path, Line: p.number, Column: column}, Message: message, Source: p.line}
}

func (p *parser) fail(tail, message string) {
	p.errors = append(p.errors, p.problem(tail, message))
}

// warn reports each kind of difference once, at its first line.
func (p *parser) warn(tail, message string) {
	if !p.warned[message] {
		p.warnAgain(tail, message)
	}
}

// warnAgain is for a difference that must be checked at each line.
func (p *parser) warnAgain(tail, message string) {
	problem := p.problem(tail, message)
	problem.Warning, p.warned[message] = true, true
	p.warnings = append(p.warnings, problem)
}
