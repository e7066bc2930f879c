package policy

import (
	"strings"
	"testing"
)

// Taken at its word, each of these denies would never apply.
func TestDeniesThatCouldNeverApplyAreRefused(t *testing.T) {
	for body, want := range map[string]string{
		"topics: home/door, home/window":                    "write several values as [a, b]",
		"topics: a\n    purposes: ads,sales":                "write several values as [a, b]",
		"topics: a\n    when: requester.ip == '10.0.0.0/8'": "cidr(requester.ip",
		"topics: a\n    when: requester.ip in ['10.0.0.*']": "cidr(requester.ip",
		"topics: 'zigbee2mqtt/Lamp, left'":                  "",
	} {
		_, err := parseTexts("policies:\n  p:\n    effect: deny\n    " + body)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", body, err, want)
		}
	}
}
