package payload

import (
	"errors"
	"strings"
)

var errNoDiscovery = errors.New("the payload is not a discovery message, which is a JSON object with text in ~")

// decodeDiscovery reads a message as Home Assistant does, with abbreviated keys
// and ~ written out. Only the text of nodes changes, so encoding gives the bytes
// that came in.
func (d *Doc) decodeDiscovery() error {
	if err := d.decodeAs(JSON); err != nil {
		return err
	}
	root := Value{doc: d}
	if root.Kind() != Object {
		return errNoDiscovery
	}
	return expandOptions(root, Value{})
}

// expandOptions writes out the options of an entity. The base topic may come from
// an object around it.
func expandOptions(options, base Value) error {
	if err := expandKeys(options, optionName); err != nil || options.Kind() != Object {
		return err
	}
	if own := options.Child(Key("~")); own.doc != nil {
		if base = own; base.Kind() != String {
			return errNoDiscovery
		}
	}
	for option := range options.Children() {
		var err error
		switch key := option.Key(); {
		case key == "device":
			err = expandKeys(option, func(key string) string { return deviceNames[key] })
		case key == "origin":
			err = expandKeys(option, func(key string) string { return originNames[key] })
		case key == "availability" && option.Kind() == Object:
			err = expandOptions(option, base)
		case key == "availability", key == "components":
			for inner := range option.Children() {
				if err = expandOptions(inner, base); err != nil {
					break
				}
			}
		case strings.HasSuffix(key, "topic") && option.Kind() == String && base.doc != nil:
			err = expandTopic(option, base.View())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// expandKeys renames the members for which fullName has a name. A key that is there
// in both spellings is a duplicate.
func expandKeys(object Value, fullName func(key string) string) error {
	if object.Kind() != Object {
		return nil
	}
	d := object.doc
	for member := range object.Children() {
		if name := fullName(member.Key()); name != "" {
			d.name(member.node(), d.store(name))
		}
	}
	if !d.indexKeys(object.at) {
		return errDuplicate
	}
	return nil
}

// expandTopic replaces a ~ at one end. With one at both, Home Assistant takes the last.
func expandTopic(topic Value, base string) error {
	d := topic.doc
	if len(base) > maxBase || len(d.extra) > len(d.raw)+maxResolved {
		return errResolved
	}
	if before, ok := strings.CutSuffix(topic.View(), "~"); ok {
		topic.node().value.text = d.store(before, base)
	} else if after, ok := strings.CutPrefix(topic.View(), "~"); ok {
		topic.node().value.text = d.store(base, after)
	}
	return nil
}

// abbreviated returns the member that was sent under a key, so that dropping dev
// does not miss what now reads as device.
func (v Value) abbreviated(key string) Value {
	for member := range v.Children() {
		if quoted := v.doc.view(member.node().key.raw); quoted[1:len(quoted)-1] == key {
			return member
		}
	}
	return Value{}
}
