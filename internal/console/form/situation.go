package form

import (
	"net/url"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/policy"
)

// Situation is a situation as the form shows it.
type Situation struct {
	Name        string // empty for a new one
	Title       string // what a new one is named after
	Description string
	When        *Term
	For, Hold   string
}

// DecodeSituation reads a submitted form, and carries out its add or remove button.
func DecodeSituation(v url.Values) *Situation {
	return &Situation{
		Name: v.Get("name"), Title: v.Get("title"), Description: v.Get("description"),
		When: decodeWhen(v), For: v.Get("for"), Hold: v.Get("hold"),
	}
}

// SituationOf fills the form from a situation.
func SituationOf(s *policy.Situation) *Situation {
	return &Situation{Name: s.Name, Description: s.Description, When: whenOf(s.When), For: spell(s.For), Hold: spell(s.Hold)}
}

// Situation builds the situation.
func (f *Situation) Situation() (s *policy.Situation, err error) {
	if f.Name == "" && strings.TrimSpace(f.Title) == "" {
		return nil, InputError("Give the situation a name.")
	}
	s = &policy.Situation{Item: policy.Item{Name: f.Name, Description: note(f.Description)}}
	if s.When, err = f.When.condition(); err != nil {
		return nil, err
	}
	if s.When == nil {
		return nil, InputError("Add a condition that says when the situation is on.")
	}
	if s.For, err = duration(f.For); err != nil {
		return nil, err
	}
	if s.Hold, err = duration(f.Hold); err != nil {
		return nil, err
	}
	return s, nil
}

func duration(text string) (time.Duration, error) {
	if text = strings.TrimSpace(text); text == "" {
		return 0, nil
	}
	d, err := yamlfile.ParseDuration(text)
	if err != nil {
		return 0, InputError("Write a length of time like 30s, 15m or 2h.")
	}
	return d, nil
}

func spell(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
