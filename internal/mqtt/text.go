package mqtt

import (
	"errors"
	"unicode"
	"unicode/utf8"
)

var errForbiddenCharacter = errors.New("a topic cannot contain control characters or Unicode non-characters")

// CheckText refuses the characters on which a receiver may close its connection
// (1.5.4). Clients built on libmosquitto do, so one retained message with a tab in
// its topic would cut them off again each time they return.
func CheckText(s string) error {
	for _, r := range s {
		if r < ' ' || r > '~' && isForbidden(r) {
			return errForbiddenCharacter
		}
	}
	return nil
}

func isForbidden(r rune) bool {
	return unicode.IsControl(r) || r >= 0xFDD0 && r <= 0xFDEF || r&0xFFFE == 0xFFFE
}

// CheckText applies [CheckText] to the topic and to the properties.
func (m *Message) CheckText() error {
	if err := CheckText(m.Topic); err != nil {
		return err
	}
	return m.Properties.CheckText()
}

// CheckText applies [CheckText] to every property that is text. p may be nil.
func (p *Properties) CheckText() error {
	if p == nil {
		return nil
	}
	valid := isText(p.ContentType) && isText(p.ResponseTopic)
	for _, u := range p.User {
		valid = valid && isText(u.Key) && isText(u.Val)
	}
	if !valid {
		return Errorf(MalformedPacket, "a property must be UTF-8 without control characters or non-characters")
	}
	return nil
}

func isText(s string) bool { return utf8.ValidString(s) && CheckText(s) == nil }
