package testkit

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/url"

	"github.com/eclipse/paho.golang/packets"
	paho5 "github.com/eclipse/paho.golang/paho"
	paho3 "github.com/eclipse/paho.mqtt.golang"
)

const keepAliveSeconds = 300

type session3 struct{ client paho3.Client }

func connect3(conn net.Conn, o Options, receive func(Message), lost func()) (session, error) {
	options := paho3.NewClientOptions().
		AddBroker("tcp://" + conn.RemoteAddr().String()).
		SetCustomOpenConnectionFn(func(*url.URL, paho3.ClientOptions) (net.Conn, error) { return conn, nil }).
		SetProtocolVersion(map[Version]uint{MQTT31: 3, MQTT311: 4}[o.Version]).
		SetClientID(o.ClientID).SetUsername(o.User).SetPassword(o.Password).
		SetCleanSession(!o.Persistent).SetAutoReconnect(false).SetConnectTimeout(Patience).
		SetConnectionLostHandler(func(paho3.Client, error) { lost() }).
		SetDefaultPublishHandler(func(_ paho3.Client, m paho3.Message) {
			receive(Message{Topic: m.Topic(), Payload: string(m.Payload()), QoS: m.Qos(), Retain: m.Retained()})
		})
	options.KeepAlive = keepAliveSeconds
	if w := o.Will; w != nil {
		options.SetWill(w.Topic, w.Payload, w.QoS, w.Retain)
	}
	s := session3{paho3.NewClient(options)}
	return s, finished(s.client.Connect())
}

func finished(token paho3.Token) error {
	if !token.WaitTimeout(Patience) {
		return errors.New("the broker did not answer")
	}
	return token.Error()
}

func (s session3) publish(m Message) error {
	return finished(s.client.Publish(m.Topic, m.QoS, m.Retain, m.Payload))
}

func (s session3) subscribe(filter string, qos byte) error {
	token := s.client.Subscribe(filter, qos, nil)
	if err := finished(token); err != nil {
		return err
	}
	if answer, ok := token.(*paho3.SubscribeToken); ok {
		for _, code := range answer.Result() {
			if code > 2 {
				return fmt.Errorf("subscription refused with 0x%02X", code)
			}
		}
	}
	return nil
}

func (s session3) unsubscribe(filter string) error { return finished(s.client.Unsubscribe(filter)) }

func (s session3) disconnect() { s.client.Disconnect(uint(Patience.Milliseconds())) }

type session5 struct{ client *paho5.Client }

func connect5(conn net.Conn, o Options, receive func(Message), lost func()) (session, error) {
	client := paho5.NewClient(paho5.ClientConfig{
		Conn:          packets.NewThreadSafeConn(conn),
		PacketTimeout: Patience,
		OnPublishReceived: []func(paho5.PublishReceived) (bool, error){func(r paho5.PublishReceived) (bool, error) {
			receive(fromPaho5(r.Packet))
			return true, nil
		}},
	})
	connect := &paho5.Connect{
		ClientID: o.ClientID, KeepAlive: keepAliveSeconds, CleanStart: !o.Persistent,
		Username: o.User, UsernameFlag: o.User != "",
		Password: []byte(o.Password), PasswordFlag: o.Password != "",
		Properties: &paho5.ConnectProperties{User: userProperties(o.Properties), RequestProblemInfo: true},
	}
	if o.Persistent {
		connect.Properties.SessionExpiryInterval = new(uint32(math.MaxUint32))
	}
	if w := o.Will; w != nil {
		connect.WillMessage = &paho5.WillMessage{Topic: w.Topic, Payload: []byte(w.Payload), QoS: w.QoS, Retain: w.Retain}
		connect.WillProperties = &paho5.WillProperties{User: userProperties(w.Properties)}
	}
	if answer, err := client.Connect(context.Background(), connect); err != nil {
		if answer != nil {
			return nil, fmt.Errorf("connection refused with 0x%02X: %w", answer.ReasonCode, err)
		}
		return nil, err
	}
	go func() {
		<-client.Done()
		lost()
	}()
	return session5{client}, nil
}

func (s session5) publish(m Message) error {
	answer, err := s.client.Publish(context.Background(), &paho5.Publish{
		Topic: m.Topic, Payload: []byte(m.Payload), QoS: m.QoS, Retain: m.Retain,
		Properties: &paho5.PublishProperties{User: userProperties(m.Properties)},
	})
	if err != nil && answer != nil {
		return fmt.Errorf("publish refused with 0x%02X: %w", answer.ReasonCode, err)
	}
	return err
}

func (s session5) subscribe(filter string, qos byte) error {
	answer, err := s.client.Subscribe(context.Background(), &paho5.Subscribe{
		Subscriptions: []paho5.SubscribeOptions{{Topic: filter, QoS: qos}},
	})
	if err != nil && answer != nil && len(answer.Reasons) == 1 {
		return fmt.Errorf("subscription refused with 0x%02X: %w", answer.Reasons[0], err)
	}
	return err
}

func (s session5) unsubscribe(filter string) error {
	_, err := s.client.Unsubscribe(context.Background(), &paho5.Unsubscribe{Topics: []string{filter}})
	return err
}

func (s session5) disconnect() { _ = s.client.Disconnect(&paho5.Disconnect{}) }

func userProperties(pairs map[string]string) (properties paho5.UserProperties) {
	for key, value := range pairs {
		properties.Add(key, value)
	}
	return properties
}

func fromPaho5(p *paho5.Publish) Message {
	m := Message{Topic: p.Topic, Payload: string(p.Payload), QoS: p.QoS, Retain: p.Retain}
	if p.Properties != nil && len(p.Properties.User) > 0 {
		m.Properties = map[string]string{}
		for _, property := range p.Properties.User {
			m.Properties[property.Key] = property.Value
		}
	}
	return m
}
