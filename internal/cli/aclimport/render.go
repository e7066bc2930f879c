package aclimport

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// Priorities of the grants. Each kind's denials stand one step above.
const (
	patternPriority = 10
	userPriority    = 30
	priorityStep    = 10
)

const header = `# Imported from a Mosquitto ACL file. The priorities keep its order: a user's
# denials (40), that user's grants (30), pattern denials (20), pattern grants (10).
version: 1

entities:
  # An ACL knows no owners. Topics that you move to an entity of their own
  # leave this one, and the policies below no longer apply to them.
  imported:
    topics: %s
    owner: null
`

var notInName = regexp.MustCompile(`[^\pL\pN_]+`)

// writer collects the policies section.
type writer struct {
	strings.Builder
	names map[string]bool
}

func (a *acl) render() string {
	w := writer{names: map[string]bool{}}
	for _, user := range a.users {
		w.userPolicies(user, a.byUser[user])
	}
	if len(a.patterns) > 0 {
		w.guard(a)
		w.policies("everyone", patternPriority, a.patterns, "", "")
	}
	trees := []string{"#"}
	for _, root := range a.roots {
		trees = append(trees, root+"/#")
	}
	text := fmt.Sprintf(header, list(trees))
	if w.Len() > 0 {
		text += "\npolicies:\n" + strings.TrimPrefix(w.String(), "\n")
	}
	return text
}

func (w *writer) userPolicies(user string, r rules) {
	if user == "" {
		const anonymous = "not has(requester.name)"
		w.policies("anonymous", userPriority, r, anonymous, anonymous)
		return
	}
	// Without has, the denial would be unknown for anonymous clients, and deny them too.
	isUser := "requester.name == " + quote(user)
	w.policies(user, userPriority, r, isUser, "has(requester.name) and "+isUser)
}

// guard keeps odd names from the pattern grants. Mosquitto does so for + and #.
// A name with / would slip past a denial here, so then it is refused as well.
func (w *writer) guard(a *acl) {
	refused := map[bool]string{false: `"[+#]"`, true: `"[+#/]"`}
	w.WriteString("\n  # Patterns are closed to clients with such characters in their name or id.")
	w.policy("odd_names", "deny", patternPriority, nil, fmt.Sprintf(
		"requester.client_id matches %s or (has(requester.name) and requester.name matches %s)",
		refused[a.deniesByClientID], refused[a.deniesByName]))
}

func (w *writer) policies(subject string, priority int, r rules, grantWhen, denyWhen string) {
	for _, access := range accessWords {
		when := grantWhen
		if access == "deny" {
			when = denyWhen
		}
		if len(r[access]) > 0 {
			w.policy(subject+"_"+access, access, priority, r[access], when)
		}
	}
}

func (w *writer) policy(name, access string, priority int, topics []string, when string) {
	fmt.Fprintf(w, "\n  %s:\n", w.uniqueName(name))
	if access == "deny" {
		w.WriteString("    effect: deny\n")
		priority += priorityStep
	}
	if access == "deny" || access == "readwrite" {
		access = "read, write"
	}
	fmt.Fprintf(w, "    priority: %d\n    entities: [imported]\n    access: [%s]\n", priority, access)
	if len(topics) > 0 {
		fmt.Fprintf(w, "    topics:%s\n", wrappedList(topics))
	}
	if strings.Contains(when, ": ") || strings.Contains(when, " #") { // YAML would end the value there
		when = "'" + strings.ReplaceAll(when, "'", "''") + "'"
	}
	if when != "" {
		fmt.Fprintf(w, "    when: %s\n", when)
	}
}

func (w *writer) uniqueName(wish string) string {
	base := notInName.ReplaceAllString(wish, "_")
	name := base
	for n := 2; w.names[name]; n++ {
		name = fmt.Sprintf("%s_%d", base, n)
	}
	w.names[name] = true
	return name
}

// wrappedList puts a long list on a line for each item.
func wrappedList(items []string) string {
	const width = 80
	if text := list(items); len(text) <= width {
		return " " + text
	}
	var lines strings.Builder
	for _, item := range items {
		lines.WriteString("\n      - " + quote(item))
	}
	return lines.String()
}

func list(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func quote(text string) string { return policy.StringValue(text).String() }
