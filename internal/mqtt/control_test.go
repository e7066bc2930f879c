package mqtt

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestDecodeSubscriptions(t *testing.T) {
	const id = "\x00\x01"
	a := text("a")
	for name, c := range map[string]struct {
		version Version
		frame   Frame
		want    []Subscription
		code    Code
	}{
		"two filters": {V311, frame(0x82, id+a+"\x02"+text("#/")+"\x00"), []Subscription{{Filter: "a", QoS: 2}, {Filter: "#/"}}, Success},
		"UNSUBSCRIBE": {V5, frame(0xa2, id+"\x00"+a), []Subscription{{Filter: "a"}}, Success},
		"all options": {V5, frame(0x82, id+withLength("\x0b\x09\x26"+text("purpose")+text("care"))+a+"\x2d"), []Subscription{
			{Filter: "a", QoS: 1, NoLocal: true, RetainAsPublished: true, RetainHandling: RetainedNever, Identifier: 9, Purpose: "care"},
		}, Success},
		"options under MQTT 3": {V311, frame(0x82, id+a+"\x04"), nil, MalformedPacket},
		"no options":           {V311, frame(0x82, id+a), nil, MalformedPacket},
		"reserved bits":        {V5, frame(0x82, id+"\x00"+a+"\x80"), nil, MalformedPacket},
		"NUL":                  {V311, frame(0x82, id+text("a\x00")+"\x00"), nil, MalformedPacket},
		"not UTF-8":            {V311, frame(0xa2, id+text("\xff")), nil, MalformedPacket},
		"no filter":            {V311, frame(0x82, id), nil, ProtocolError},
		"too many":             {V311, frame(0xa2, id+strings.Repeat(a, maxFilters+1)), nil, QuotaExceeded},
	} {
		if _, got, err := DecodeSubscriptions(c.frame, c.version); codeOf(err) != c.code || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %+v (error %v)", name, got, err)
		}
	}
}

func TestAnswersByVersion(t *testing.T) {
	codes := []Code{1, NotAuthorized}
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{EncodeSuback(V311, TypeSuback, 7, codes), "\x90\x04\x00\x07\x01\x80"},
		{EncodeSuback(V5, TypeSuback, 7, codes), "\x90\x05\x00\x07\x00\x01\x87"},
		{EncodeSuback(V311, TypeUnsuback, 7, codes), "\xb0\x02\x00\x07"},
		{EncodeSuback(V5, TypeUnsuback, 7, []Code{NoSubscriptionExisted}), "\xb0\x04\x00\x07\x00\x11"},
		{AppendDisconnect(nil, V311, NotAuthorized), ""},
		{AppendDisconnect(nil, V5, NotAuthorized), "\xe0\x02\x87\x00"},
	} {
		if string(c.got) != c.want {
			t.Errorf("got % x, want % x", c.got, c.want)
		}
	}
}

func TestDecodeDisconnect(t *testing.T) {
	for body, want := range map[string]Disconnect{
		"": {}, "\x04": {KeepWill: true}, "\x00" + withLength("\x11\x00\x00\x00\x3c"): {SessionExpiry: new(time.Minute)},
	} {
		var got Disconnect
		if err := got.Decode(frame(0xe0, body), V5); err != nil || !cmp.Equal(got, want) {
			t.Errorf("% x: got %+v (error %v)", body, got, err)
		}
	}
	if err := new(Disconnect).Decode(frame(0xe0, "\x00"), V311); codeOf(err) != MalformedPacket {
		t.Errorf("a body under MQTT 3: %v", err)
	}
}
