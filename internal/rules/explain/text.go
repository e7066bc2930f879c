package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
)

// Summary returns the decision and its reason in one line.
func (r *Report) Summary() string {
	line := r.Decision + ": " + r.Reason
	if r.Policy != "" && !strings.Contains(r.Reason, "("+r.Policy+")") { // a reason by kinds names its policies
		line += " (" + r.Policy + ")"
	}
	if r.Withheld != "" {
		line += ": " + r.Withheld
	}
	return line
}

// Text returns the whole report for a terminal. Its first line is the Summary.
func (r *Report) Text() string {
	var p page
	p.line(0, r.Summary())
	p.endLine()
	p.field("requester", cmp.Or(r.Requester, "(anonymous)"))
	p.field("access", r.Access)
	p.field("topic", r.Topic)
	p.field("purpose", r.Purpose)
	p.field("time", r.Time.Format("Mon "+time.RFC3339))
	p.field("entity", cmp.Or(r.Entity, "(none)"))
	p.field("data", cmp.Or(strings.Join(r.Kinds, ", "), r.Data))
	if r.Entity != "" {
		p.field("owner", cmp.Or(r.Owner, "(nobody)"))
	}
	if len(r.Policies) > 0 && len(r.Kinds) == 0 {
		p.endLine()
		p.line(0, "policies, in the order tried")
		p.policies(r.Policies)
	}
	for _, kind := range r.Kinds {
		if tried := slices.DeleteFunc(slices.Clone(r.Policies), func(p Policy) bool { return p.Kind != kind }); len(tried) > 0 {
			p.endLine()
			p.line(0, "policies for "+kind+", in the order tried")
			p.policies(tried)
		}
	}
	renamed := r.Delivered != nil && r.Delivered.Topic != r.Topic
	if r.Payload != "" || renamed {
		p.endLine()
	}
	if r.Payload != "" {
		p.field("payload", r.Payload)
		if r.Delivered == nil {
			p.field("delivered", "(nothing)")
		} else {
			p.field("delivered", r.Delivered.Payload)
		}
	}
	if renamed {
		p.field("on topic", r.Delivered.Topic)
	}
	return p.String()
}

type page struct{ strings.Builder }

// line keeps names and payloads from steering the terminal or forging lines.
func (p *page) line(indent int, text string) {
	p.WriteString(strings.Repeat(" ", indent))
	p.WriteString(strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsControl(r):
			return unicode.ReplacementChar
		}
		return r
	}, strings.TrimSpace(text)))
	p.endLine()
}

func (p *page) endLine() { p.WriteByte('\n') }

func (p *page) field(name, value string) {
	if value != "" {
		p.line(0, fmt.Sprintf("%-10s %s", name, value))
	}
}

func (p *page) policies(policies []Policy) {
	for i, policy := range policies {
		about := fmt.Sprintf("%s, priority %d", policy.Effect, policy.Priority)
		if policy.From != "" {
			about += ", from " + policy.From
		}
		if policy.Until != "" {
			about += ", until " + policy.Until
		}
		if policy.FileOwner != "" {
			about += ", by " + policy.FileOwner
		}
		if policy.Position != "" {
			about += ", " + policy.Position
		}
		p.line(2, fmt.Sprintf("%d. %s (%s) %s", i+1, policy.Name, about, policy.Result))
		if policy.When != nil {
			p.condition(5, *policy.When)
		}
		for _, c := range policy.Constraints {
			p.line(5, "then "+c)
		}
	}
}

var connectives = map[string]string{"and": "all of", "or": "any of", "not": "not"}

func (p *page) condition(indent int, c Condition) {
	const valueWidth = len("unknown ")
	p.line(indent, fmt.Sprintf("%-*s%s", valueWidth, c.Value, cmp.Or(connectives[c.Connective], c.Text)))
	for _, term := range c.Terms {
		p.condition(indent+2, term)
	}
	if c.Inside != nil {
		p.line(indent+valueWidth+2, "its condition at this moment:")
		p.condition(indent+valueWidth+2, *c.Inside)
	}
	for _, o := range c.Operands {
		if o.Text != c.Text || o.Value != c.Value {
			p.line(indent+valueWidth+2, o.Text+" is "+o.Value)
		}
	}
	if c.Why != "" {
		p.line(indent+valueWidth+2, c.Why)
	}
}
