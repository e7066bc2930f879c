package policy

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// FuzzParse loads any file beside a good one. It must get either problems that
// say where they are, or a model whose conditions and owner's file print back.
func FuzzParse(f *testing.F) {
	f.Add(readFile(f, "testdata/ward.yaml"))
	f.Add([]byte(alicesCondition(`situation.alarm and mean(sensor("home/{user}/a").b[0], "5m") > -1.5`)))
	f.Add([]byte(alicesEntity(`topics: &t "shed/{x}", things: *t, attributes: {<<: {a: [1, null]}}`)))
	archives, _ := filepath.Glob("testdata/errors/*.txtar")
	for _, path := range archives {
		for _, file := range txtar.Parse(readFile(f, path)).Files {
			f.Add(file.Data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := parseTexts(estate, string(data))
		if err != nil {
			if problems, ok := errors.AsType[diag.List](err); !ok || problems[0].File == "" || err.Error() == "" {
				t.Fatalf("an error without a place: %v", err)
			}
			return
		}
		for _, p := range m.Policies {
			for _, c := range language.Terms(And, p.When) {
				if c != nil {
					printsBack(t, c)
				}
			}
		}
		if own := m.OwnerFile("alice"); len(data) < 1000 {
			if again := mustParse(t, estate, string(own.Marshal())).OwnerFile("alice"); string(again.Marshal()) != string(own.Marshal()) {
				t.Fatalf("%s\nbecame\n%s", own.Marshal(), again.Marshal())
			}
		}
	})
}

func FuzzParseCondition(f *testing.F) {
	f.Add(`not (requester.a not in ["x", -1e3, null]) or 1 < payload["a"][0] <= 2 and situation.b`)
	f.Add(`has(sensor("a/{b}")) && count(sensor('c'), "1d") > distance(1, 2, context.d, entity.e) || time.clock < "9:00"`)
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := ParseCondition(text); err == nil && len(text) < 1000 {
			printsBack(t, c)
		}
	})
}

func printsBack(t *testing.T, c Condition) {
	if again, err := ParseCondition(c.String()); err != nil || again.String() != c.String() {
		t.Fatalf("%s became %v, %v", c, again, err)
	}
}
