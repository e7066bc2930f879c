package passwd

import (
	"errors"
	"strings"
	"testing"
	"time"
)

func TestInvitationSurvivesEditorsOrEnds(t *testing.T) {
	path := writeFile(t, "")
	code, err := Invite(path, "José M", time.Now().Add(time.Hour))
	must(t, err)
	line := content(t, path)
	for text, want := range map[string]string{
		line: "José M",
		"\ufeff" + strings.ReplaceAll(line, "\n", " \r\n"): "José M",
		strings.ReplaceAll(line, "é", "\xe9"):              "", // Latin-1 would give a line that is no login
	} {
		got, err := Invited(writeFile(t, text), code)
		if got != want || errors.Is(err, ErrNotInvited) != (want == "") {
			t.Errorf("%q invites %q: %v", text, got, err)
		}
	}
}
