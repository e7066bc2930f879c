package wording

import (
	"regexp"
	"strings"

	"github.com/mqttguard/mqttguard/eval"
)

var reasons = map[string]string{
	eval.NoPolicy.String():       "No rule allows it",
	eval.PurposeRefused.String(): "They gave a purpose that is not theirs",
	eval.Owner.String():          "It is your own data",
	eval.Thing.String():          "It is one of your devices",
	eval.AllowPolicy.String():    "A rule allows it",
	eval.DenyPolicy.String():     "A rule blocks it",
	eval.UnknownDeny.String():    "A rule may block it, and when in doubt nothing is shared",
	eval.Withheld.String():       "The rule holds this value back",
}

// Reason rewords the reason for a decision for the owner of the data.
func Reason(reason string) string {
	if plain, ok := reasons[reason]; ok {
		return plain
	}
	return Capital(Withheld(reason))
}

var (
	constraintName = regexp.MustCompile(`^[a-z]+: `)
	plainer        = strings.NewReplacer(
		"the result lacks a part of the entity's pattern", "this device sends one line of text, from which no detail can be left out",
		"is inside the zone", "is inside the hidden place",
	)
)

// Withheld rewords why a constraint holds a value back.
func Withheld(reason string) string {
	return plainer.Replace(constraintName.ReplaceAllString(reason, ""))
}
