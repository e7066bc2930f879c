package wire

import (
	"bytes"
	"io"
	"math"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

// receiveMaximum is high because what is in flight does not count against a
// broker's queue limit, which would otherwise cut a large retained replay short.
const receiveMaximum uint16 = 32768

type mqtt5 struct{}

func (mqtt5) writeConnect(w io.Writer, l Login) error {
	_, err := (&packets.Connect{
		ProtocolName:    "MQTT",
		ProtocolVersion: byte(MQTT5),
		KeepAlive:       uint16(keepAlive / time.Second),
		ClientID:        l.ClientID,
		UsernameFlag:    l.Username != "",
		Username:        l.Username,
		PasswordFlag:    l.Password != "",
		Password:        []byte(l.Password),
		Properties: &packets.Properties{
			SessionExpiryInterval: new(uint32(math.MaxUint32)),
			ReceiveMaximum:        new(receiveMaximum),
		},
	}).WriteTo(w)
	return err
}

func (mqtt5) readConnack(r io.Reader) (Terms, Code, error) {
	p, err := packets.ReadPacket(r)
	if err != nil {
		return Terms{}, 0, err
	}
	ack, ok := p.Content.(*packets.Connack)
	if !ok {
		return Terms{}, 0, errNotMQTT
	}
	terms, stated := defaultTerms(ack.SessionPresent), ack.Properties
	if n := stated.ReceiveMaximum; n != nil && *n > 0 {
		terms.ReceiveMaximum = int(*n)
	}
	if n := stated.MaximumPacketSize; n != nil {
		terms.maxPacketSize = int(min(*n, largestPacket))
	}
	if n := stated.ServerKeepAlive; n != nil && *n > 0 {
		terms.KeepAlive = min(keepAlive, time.Duration(*n)*time.Second)
	}
	if n := stated.MaximumQOS; n != nil {
		terms.MaxQoS = *n
	}
	if n := stated.RetainAvailable; n != nil {
		terms.Retains = *n != 0
	}
	return terms, Code(ack.ReasonCode), nil
}

func (mqtt5) write(w io.Writer, p Packet) (err error) {
	switch p.Type {
	case Subscribe:
		out := &packets.Subscribe{PacketID: p.ID}
		for _, f := range p.Filters {
			out.Subscriptions = append(out.Subscriptions,
				packets.SubOptions{Topic: f.Text, QoS: f.QoS, NoLocal: true, RetainAsPublished: true})
		}
		_, err = out.WriteTo(w)
	case Unsubscribe:
		out := &packets.Unsubscribe{PacketID: p.ID}
		for _, f := range p.Filters {
			out.Topics = append(out.Topics, f.Text)
		}
		_, err = out.WriteTo(w)
	default:
		err = unexpected(p.Type)
	}
	return err
}

func (mqtt5) read(r io.Reader) (Packet, error) {
	decoded, err := packets.ReadPacket(r)
	if err != nil {
		return Packet{}, err
	}
	out := Packet{Type: Type(decoded.Type), ID: decoded.PacketID()}
	switch p := decoded.Content.(type) {
	case *packets.Publish:
		out.Message, out.Duplicate = messageOf(p), p.Duplicate
	case *packets.Puback:
		out.Code = Code(p.ReasonCode)
	case *packets.Pubrec:
		out.Code = Code(p.ReasonCode)
	case *packets.Disconnect:
		out.Code = Code(p.ReasonCode)
	case *packets.Suback:
		out.Granted = codes(p.Reasons)
	}
	return out, nil
}

func messageOf(p *packets.Publish) *mqtt.Message {
	// The codec's payload has spare capacity, which queues would hold on to uncounted.
	m := &mqtt.Message{Topic: p.Topic, Payload: bytes.Clone(p.Payload), QoS: p.QoS, Retain: p.Retain, Time: time.Now()}
	in := p.Properties
	if in.MessageExpiry != nil {
		m.Expires = m.Time.Add(time.Duration(*in.MessageExpiry) * time.Second)
	}
	utf8 := in.PayloadFormat != nil && *in.PayloadFormat == 1
	if !utf8 && in.ContentType == "" && in.ResponseTopic == "" && len(in.CorrelationData) == 0 && len(in.User) == 0 {
		return m
	}
	m.Properties = &mqtt.Properties{
		UTF8: utf8, ContentType: in.ContentType, ResponseTopic: in.ResponseTopic, CorrelationData: in.CorrelationData,
	}
	for _, u := range in.User {
		m.Properties.User = append(m.Properties.User, mqtt.UserProperty{Key: u.Key, Val: u.Value})
	}
	return m
}
