package wire

import (
	"errors"
	"io"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/mqttguard/mqttguard/internal/mqtt"
)

type mqtt311 struct{}

var connackCodes = map[byte]Code{0: 0, 1: UnsupportedProtocol, 2: 0x85, 3: 0x88, 4: 0x86, 5: 0x87}

func (mqtt311) writeConnect(w io.Writer, l Login) error {
	return (&packets.ConnectPacket{
		FixedHeader:      packets.FixedHeader{MessageType: packets.Connect},
		ProtocolName:     "MQTT",
		ProtocolVersion:  byte(l.Level),
		Keepalive:        uint16(keepAlive / time.Second),
		ClientIdentifier: l.ClientID,
		UsernameFlag:     l.Username != "" || l.Password != "",
		Username:         l.Username,
		PasswordFlag:     l.Password != "",
		Password:         []byte(l.Password),
	}).Write(w)
}

func (mqtt311) readConnack(r io.Reader) (Terms, Code, error) {
	p, err := packets.ReadPacket(r)
	if err != nil {
		return Terms{}, 0, err
	}
	ack, ok := p.(*packets.ConnackPacket)
	if !ok {
		return Terms{}, 0, errNotMQTT
	}
	code, known := connackCodes[ack.ReturnCode]
	if !known {
		code = max(Code(ack.ReturnCode), Unspecified)
	}
	return defaultTerms(ack.SessionPresent), code, nil
}

func (mqtt311) write(w io.Writer, p Packet) error {
	header := packets.FixedHeader{MessageType: byte(p.Type), Qos: 1}
	var texts []string
	var levels []byte
	for _, f := range p.Filters {
		texts, levels = append(texts, f.Text), append(levels, f.QoS)
	}
	switch p.Type {
	case Subscribe:
		return (&packets.SubscribePacket{FixedHeader: header, MessageID: p.ID, Topics: texts, Qoss: levels}).Write(w)
	case Unsubscribe:
		return (&packets.UnsubscribePacket{FixedHeader: header, MessageID: p.ID, Topics: texts}).Write(w)
	default:
		return unexpected(p.Type)
	}
}

func (mqtt311) read(r io.Reader) (Packet, error) {
	decoded, err := packets.ReadPacket(r)
	if err != nil {
		return Packet{}, err
	}
	switch p := decoded.(type) {
	case *packets.PublishPacket:
		m := &mqtt.Message{Topic: p.TopicName, Payload: p.Payload, QoS: p.Qos, Retain: p.Retain, Time: time.Now()}
		return Packet{Type: Publish, ID: p.MessageID, Duplicate: p.Dup, Message: m}, nil
	case *packets.SubackPacket:
		return Packet{Type: Suback, ID: p.MessageID, Granted: codes(p.ReturnCodes)}, nil
	default:
		return Packet{}, errors.New("unexpected packet")
	}
}
