package ownerfile

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// NewName makes a name from some words. It differs from the operator's names
// too, so that it hides none of them and is unmistakable in the activity record.
func (d *Draft) NewName(section Section, words string, reserved ...string) string {
	parts := strings.FieldsFunc(strings.ToLower(words), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	base := fmt.Sprintf("%.60s", cmp.Or(strings.Join(parts, "_"), "unnamed"))
	taken := d.names(section)
	name := base
	for n := 2; taken[name] || slices.Contains(reserved, name); n++ {
		name = base + "_" + strconv.Itoa(n)
	}
	return name
}

func (d *Draft) names(section Section) map[string]bool {
	names := map[string]bool{}
	note := func(of Section, name, fileOwner string) {
		if of == section && (fileOwner == "" || fileOwner == d.Owner) {
			names[name] = true
		}
	}
	m := d.Rules.Model
	for _, e := range m.Entities {
		note(Entities, e.Name, e.FileOwner)
	}
	for _, s := range m.Situations {
		note(Situations, s.Name, s.FileOwner)
	}
	for _, p := range m.Policies {
		note(Policies, p.Name, p.FileOwner)
	}
	return names
}
