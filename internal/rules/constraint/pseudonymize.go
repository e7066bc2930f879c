package constraint

import (
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
)

var (
	errNotName = errors.New("is neither text nor a number")
	errNoLevel = errors.New("the topic has no level for the variable")
)

func newPseudonymize(p *params) action {
	p.chain.perRequester = true
	if p.has("topic") {
		return newTopicPseudonym(p)
	}
	fields := p.fields()
	return func(w *work) error {
		state, err := w.state()
		if err != nil {
			return err
		}
		return w.rewrite(fields, func(v payload.Value) error {
			if kind := v.Kind(); kind == payload.Bool || kind == payload.List || kind == payload.Object {
				return errNotName
			}
			w.draft.SetString(v, w.pseudonym(state, v.View()))
			return nil
		})
	}
}

func newTopicPseudonym(p *params) action {
	if p.has("field") {
		p.failf("field", "takes a field or a topic variable; write two constraints for both")
	}
	var variables []string
	for _, item := range items(p.get("topic")) {
		variables = append(variables, strings.Trim(item.Text(), "{}"))
	}
	if len(variables) == 0 || slices.Contains(variables, "") {
		p.failf("topic", "topic must name a variable of the entity's pattern, as in {topic: user}")
	}
	p.chain.variables = append(p.chain.variables, variables...)
	p.seesEmpty = true // clearing a retained message must not give the name away
	return func(w *work) error {
		state, err := w.state()
		for i := 0; i < len(variables) && err == nil && !w.observing; i++ {
			err = w.hideLevel(state, variables[i])
		}
		return err
	}
}

func (w *work) hideLevel(state *State, variable string) error {
	if w.in.Variables == nil {
		return errNoLevel
	}
	levels := strings.Split(w.out.Topic, "/")
	i, ok := w.in.Variables.Level(variable)
	if !ok || i < 0 || i >= min(len(levels), 64) {
		return errNoLevel
	}
	if w.out.Levels&(1<<i) == 0 {
		levels[i] = string(w.pseudonym(state, levels[i]))
		w.out.Topic = strings.Join(levels, "/")
		w.out.Levels |= 1 << i
	}
	return nil
}

// pseudonym is the same in all topics and fields, so that a reader can join them.
// It starts with a letter, so that it never reads as a number. The result is valid
// until w.scratch is next used.
//
// An owner's policies give other pseudonyms than the operator's. Otherwise she could
// publish a list of names, and a reader would learn the pseudonym of each.
func (w *work) pseudonym(state *State, name string) []byte {
	w.out.Pseudonymized = true
	sum := w.keyedHash(state, "pseudonym"+w.in.Author, w.in.Requester, name)
	return hex.AppendEncode(append(w.scratch[:0], 'p'), sum[:8])
}
