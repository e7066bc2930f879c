package form

import (
	"net/url"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// Device registers some of an owner's topics as an entity of their own.
type Device struct {
	Title  string
	Topics string // one pattern a line
	Data   string
	Login  string // the name that the device connects with, if it has its own
}

// DecodeDevice reads a submitted form.
func DecodeDevice(v url.Values) *Device {
	return &Device{Title: v.Get("title"), Topics: v.Get("topics"), Data: v.Get("data"), Login: v.Get("login")}
}

// Entity builds the entity, without a name.
func (d *Device) Entity() (*policy.Entity, error) {
	topics, err := patterns(strings.Join(split(d.Topics, "\n"), "\n"))
	switch {
	case strings.TrimSpace(d.Title) == "":
		return nil, InputError("Give the device a name.")
	case err != nil:
		return nil, err
	case len(topics) == 0:
		return nil, InputError("Say which topics the device uses.")
	}
	e := &policy.Entity{Topics: topics, Data: strings.TrimSpace(d.Data)}
	if login := strings.TrimSpace(d.Login); login != "" {
		e.Things = []policy.Template{{{Text: login}}}
	}
	return e, nil
}
