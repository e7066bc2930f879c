package policy

import (
	"fmt"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

type coverageYAML struct {
	Topics textAt   `yaml:"topics"`
	Only   []string `yaml:"only"`
	Except []string `yaml:"except"`
}

func (f *fileLoader) covered(p *Policy, n *node) {
	if n == nil {
		return
	}
	if !p.Deny || f.owner == "" {
		f.errorf(n.Pos, `"covered" is for a deny in an owner's file`)
	}
	for _, item := range n.List() {
		var y coverageYAML
		f.yaml.DecodeAs("covered", item, &y)
		f.require(item.Pos, `an item of "covered"`, item, "topics")
		c := language.Coverage{Fields: y.Except, Only: item.Get("only") != nil}
		if c.Only {
			c.Fields = y.Only
		}
		if c.Only && item.Get("except") != nil {
			f.errorf(item.Pos, `write "only" or "except", not both`)
		}
		for _, c.Topics = range f.patterns([]textAt{y.Topics}, func(Pattern) bool { return true }) {
			p.Covered = append(p.Covered, c)
		}
	}
}

func (w *yamlWriter) covered(all []language.Coverage) {
	if len(all) > 0 {
		w.WriteString("    covered:\n")
	}
	for _, c := range all {
		fmt.Fprintf(w, "      - {topics: %s", scalar(c.Topics.String()))
		fields := flowList(c.Fields)
		if c.Only {
			fmt.Fprintf(w, ", only: %s", fields)
		} else if len(c.Fields) > 0 {
			fmt.Fprintf(w, ", except: %s", fields)
		}
		w.WriteString("}\n")
	}
}
