package config

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// reference matches ${NAME}, the escape $${, and a ${ that is neither.
var reference = regexp.MustCompile(`\$\$\{|\$\{(?:[A-Za-z_]\w*\})?`)

// mayBeEmpty lists the keys for which "" is harmless. Elsewhere it would pass
// for an absent key, and an empty variable could turn off client_ca or as.
var mayBeEmpty = []string{"username", "password", "token", "org", "filter", "local_prefix", "remote_prefix"}

// expandEnvironment replaces ${NAME} in every value below p. It works on the
// parsed tree, so that a variable's content is never read as YAML.
func (p place) expandEnvironment(done map[*yamlfile.Node]bool) {
	first := !done[p.node] // an alias leads to its anchor's node again
	done[p.node] = true
	if p.node.Kind == yamlfile.Scalar {
		if first {
			p.node.Text = reference.ReplaceAllStringFunc(p.node.Text, p.lookUp)
		}
		if p.node.Text == "" && !slices.Contains(mayBeEmpty, p.name) {
			p.errorf("is empty; give it a value, or remove it")
		}
	}
	for _, item := range p.node.Items {
		p.child(p.name, item).expandEnvironment(done)
	}
	for _, pair := range p.node.Pairs {
		p.child(pair.Key.Text, pair.Value).expandEnvironment(done)
	}
}

func (p place) lookUp(match string) string {
	switch match {
	case "$${":
		return "${"
	case "${":
		p.errorf("has a ${ that is not of the form ${NAME}; write $${ to mean it literally")
		return match
	}
	name := strings.Trim(match, "${}")
	value, set := os.LookupEnv(name)
	if !set {
		p.errorf("needs the environment variable %s, which is not set", name)
	}
	return value
}
