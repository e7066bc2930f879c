package confimport

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/cli/aclimport"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
	"github.com/mqttguard/mqttguard/policy"
)

const allTopics = `version: 1

entities:
  # Mosquitto knows no owners. Topics that you move to an entity of their own
  # leave this one, and its policies no longer apply to them.
  imported:
    topics: ["#", "$SYS/#"]
    owner: null
`

const openToAll = `
policies:
  # Mosquitto had no ACL file, so whoever got in could do everything.
  open:
    entities: [imported]
    access: [read, write]
`

const openToAnonymous = `version: 1

policies:
  # The listeners that let clients in without a login had no ACL file.
  open_to_anonymous:
    priority: 50
    entities: [imported]
    access: [read, write]
    when: not has(requester.name)
`

const onlyTheseClientIDs = `version: 1

policies:
  # From clientid_prefixes. Other clients can connect, but get nothing.
  other_client_ids:
    effect: deny
    priority: 60
    entities: [imported]
    access: [read, write]
    when: '%s'
`

// findAccess notes who may log in at a listener, and which ACL applies there.
func (c *converter) findAccess(l *listener) {
	access := c.general
	if c.perListener() {
		access = l.section
	}
	l.passwords, l.acl = c.locateOnly(access, "password_file"), c.locateOnly(access, "acl_file")
	l.AllowAnonymous = c.isTrue(cmp.Or(l.get("listener_allow_anonymous"), access.get("allow_anonymous")))
	for _, plugin := range slices.Concat(access.all("plugin", "auth_plugin"), l.all("plugin_use"), c.general.all("global_plugin")) {
		c.warn(plugin, "%q is not carried over. What it allowed is not known, so nothing is shared until you write policies", plugin.key)
		l.plugin, l.AllowAnonymous = plugin, false
	}
}

func (c *converter) locateOnly(s section, key string) string {
	if lines := s.all(key); len(lines) > 1 {
		c.fail(lines[1], "%q is given twice; the first is at %s", key, lines[0].Pos)
	}
	return c.locate(s.get(key))
}

// convertAccess writes the passwords and the policies. mqttguard has one set of each
// for all listeners: the first that it finds. It returns the listeners that these suit.
func (c *converter) convertAccess(listeners []*listener) (kept []*listener) {
	var passwords, acl string
	for _, l := range listeners {
		passwords, acl = cmp.Or(passwords, l.passwords), cmp.Or(acl, l.acl)
	}
	for _, l := range listeners {
		if why := c.compareAccess(l, passwords, acl); why != "" {
			c.leaveOut(l, why)
		} else {
			kept = append(kept, l)
		}
	}
	if passwords != "" {
		users, err := passwd.Load(passwords)
		c.passes(err)
		c.warnings = append(c.warnings, users.Warnings()...)
		c.settings.PasswordFile, c.files = "passwd", append(c.files, File{"passwd", c.content(passwords), 0o600})
	}
	c.writePolicies(kept, acl)
	return kept
}

// compareAccess says why the common files would open a listener more widely, or returns "".
func (c *converter) compareAccess(l *listener, passwords, acl string) string {
	byCertificate := l.TLS != nil && l.TLS.ClientCA != ""
	switch {
	case l.passwords != "" && !bytes.Equal(c.content(l.passwords), c.content(passwords)):
		return "it has a password file of its own, and mqttguard has one for all listeners"
	case l.acl != "" && !bytes.Equal(c.content(l.acl), c.content(acl)):
		return "it has an ACL file of its own, and mqttguard has one set of policies for all listeners"
	case l.passwords == "" && passwords != "" && !byCertificate && !l.AllowAnonymous:
		return "it has no password file, and the users of another listener would get in"
	}
	if option := l.get("use_username_as_clientid"); c.isTrue(option) {
		if bytes.Contains(c.content(acl), []byte("%c")) {
			return `without "use_username_as_clientid", a client could choose what %c stands for in the ACL`
		}
		c.warn(option, "%q is not carried over: each user has client ids of her own here", option.key)
		l.AllowAnonymous = false // as in Mosquitto
	}
	if l.passwords == "" && l.AllowAnonymous && (passwords != "" || acl != "") {
		c.warn(l.at, "Mosquitto believed any user name at this listener; here a name counts only with its password")
	}
	if l.acl == "" && acl != "" {
		c.warn(l.at, "this listener had no ACL file; the rules from %s now apply to it too", acl)
	}
	return ""
}

func (c *converter) writePolicies(listeners []*listener, acl string) {
	some := func(is func(*listener) bool) bool { return slices.ContainsFunc(listeners, is) }
	write := func(name, text string) { c.files = append(c.files, File{"policies/" + name, []byte(text), 0o644}) }
	anonymous := some(func(l *listener) bool { return l.AllowAnonymous })
	switch {
	case some(func(l *listener) bool { return l.plugin != nil }):
		write("imported.yaml", allTopics)
	case acl == "" && anonymous:
		write("imported.yaml", allTopics+openToAll)
	case acl == "":
		write("imported.yaml", allTopics+openToAll+"    when: has(requester.name)\n")
	default:
		text, warnings, err := aclimport.Import(acl, c.content(acl))
		c.passes(err)
		c.warnings = append(c.warnings, warnings...)
		write("imported.yaml", text)
		if anonymous && !some(func(l *listener) bool { return l.AllowAnonymous && l.acl != "" }) {
			write("anonymous.yaml", openToAnonymous)
		}
	}
	if prefix := c.general.get("clientid_prefixes"); prefix != nil {
		condition := "not (requester.client_id matches " + policy.StringValue("^"+regexp.QuoteMeta(prefix.value)).String() + ")"
		write("client-ids.yaml", fmt.Sprintf(onlyTheseClientIDs, strings.ReplaceAll(condition, "'", "''")))
	}
}
