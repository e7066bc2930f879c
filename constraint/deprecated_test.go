package constraint_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/constraint"
)

type secondLevel struct{}

func (secondLevel) Level(string) (int, bool) { return 1, true }

// fresh makes a value of a type that a program can use but cannot name.
func fresh[T any](*T) *T { return new(T) }

func TestReleasedChain(t *testing.T) {
	sign := constraint.Kind{Name: "sign", PerRequester: true, New: func([]byte) (constraint.Func, error) {
		return func(m constraint.Message) ([]byte, error) {
			return fmt.Appendf(m.Payload, " on %s for %s in %d", m.Topic, m.Requester, m.Published.Year()), nil
		}, nil
	}}
	chain, err := constraint.Compile([]constraint.Spec{
		{Kind: "average", Params: []byte(`{"window":"1m","min_samples":1}`)},
		{Kind: "pseudonymize", Params: []byte(`{"topic":"user"}`)},
		{Kind: "sign"},
	}, []constraint.Kind{sign})
	if err != nil {
		t.Fatal(err)
	}
	if chain.ID() == "" || !chain.PerRequester() || !chain.Observes() || !slices.Equal(chain.Variables(), []string{"user"}) {
		t.Errorf("the chain describes itself as %q, %v, %v, %v", chain.ID(), chain.PerRequester(), chain.Observes(), chain.Variables())
	}

	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	in := &constraint.Input{
		Topic: "h/alice", Variables: constraint.Variables(secondLevel{}), Owner: "alice", Author: "", Requester: "bob",
		Write: false, Published: now, Now: now, State: constraint.NewState([]byte("secret")), Preview: false,
	}
	in.Doc = fresh(in.Doc)
	in.Doc.Reset([]byte("21.50"), 3) // text
	if in.Doc.Stated() != 3 || in.Doc.Format().String() != "text" {
		t.Errorf("the format is %d, %s", in.Doc.Stated(), in.Doc.Format())
	}
	chain.Observe(in)
	out, err := chain.Apply(in)
	if err != nil || string(out.Payload) != "21.5 on h/alice for bob in 2026" ||
		!strings.HasPrefix(out.Topic, "h/p") || !out.Pseudonymized || out.Levels != 1<<1 {
		t.Errorf("got %q in %+v, %v", out.Payload, out, err)
	}
}

func TestReleasedErrors(t *testing.T) {
	_, err := constraint.Compile([]constraint.Spec{{Kind: "round", Params: []byte(`{"step":0}`)}}, nil)
	want := constraint.Error{Index: 0, Key: "step", Message: "round: step must be above 0"}
	if faults, _ := errors.AsType[constraint.Errors](err); len(faults) != 1 || faults[0] != want || !strings.Contains(faults.Error(), want.Message) {
		t.Errorf("got %v", err)
	}
}
