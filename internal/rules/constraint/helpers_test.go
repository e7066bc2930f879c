package constraint

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// fataler is what testing.TB and rapid.T share.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// specs reads a chain written as `kind params | kind params`.
func specs(chain string) []Spec {
	var all []Spec
	for text := range strings.SplitSeq(chain, " | ") {
		kind, params, _ := strings.Cut(text, " ")
		all = append(all, Spec{kind, []byte(params)})
	}
	return all
}

func compile(t fataler, chain string, extra ...Kind) *Chain {
	t.Helper()
	c, err := Compile(specs(chain), extra)
	if err != nil {
		t.Fatalf("%s: %v", chain, err)
	}
	return c
}

type levels map[string]int

func (l levels) Level(name string) (int, bool) {
	i, ok := l[name]
	return i, ok
}

// input is bob reading a message of alice's from a new broker.
func input(raw string) *Input {
	doc := new(payload.Doc)
	doc.ResetAs([]byte(raw), payload.Auto)
	return &Input{
		Topic: "health/alice/heart", Variables: levels{"user": 1}, Doc: doc, Requester: "bob",
		Published: noon, Now: noon, State: NewState([]byte("secret")),
	}
}

// later is another message on the same broker, some time after in.
func later(in *Input, d time.Duration, raw string) *Input {
	next := *in
	next.Doc, next.Published, next.Now = input(raw).Doc, in.Now.Add(d), in.Now.Add(d)
	return &next
}

// result is the payload delivered, or "!" and the reason why it is withheld.
func result(c *Chain, in *Input) string {
	out, err := c.Apply(in)
	if err != nil {
		return "!" + err.Error()
	}
	return string(out.Payload)
}

func expect(t fataler, c *Chain, in *Input, want string) {
	t.Helper()
	if got := result(c, in); got != want {
		t.Fatalf("%q\n got %q\nwant %q", in.Doc.Bytes(), got, want)
	}
}

// examples are pairs of a payload and its result, by chain.
type examples map[string][][2]string

func (e examples) run(t *testing.T) {
	for chain, pairs := range e {
		t.Run(chain, func(t *testing.T) {
			for _, pair := range pairs {
				in := input(pair[0])
				expect(t, compile(t, chain), in, pair[1])
				if string(in.Doc.Bytes()) != pair[0] {
					t.Errorf("%q was modified", pair[0])
				}
			}
		})
	}
}

func unhex(text string) string {
	raw, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return string(raw)
}
