package bridge

import "github.com/mqttguard/mqttguard/internal/mqtt/client"

// protocol is the variant of MQTT that a connection speaks. Its value is the
// protocol level in the CONNECT, which the data folder records too.
type protocol byte

const (
	mqtt5 protocol = 5
	// plain311 sends our own messages back, and strips the retain flag from live ones.
	plain311 protocol = 4
	// bridge311 is Mosquitto's variant of 3.1.1, in which every subscription has
	// No Local and Retain As Published.
	bridge311 protocol = 0x84
)

func (p protocol) String() string {
	switch p {
	case mqtt5:
		return "5"
	case bridge311:
		return "3.1.1-bridge"
	default:
		return "3.1.1"
	}
}

// upstreamConn is a connection on which the upstream has accepted our login.
type upstreamConn struct {
	*client.Conn
	address  client.Address
	protocol protocol
}
