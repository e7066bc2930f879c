package mqtt

import "fmt"

// Code is an MQTT 5 reason code.
type Code byte

// The reason codes that mqttguard sends or acts on.
const (
	Success                Code = 0x00
	NoSubscriptionExisted  Code = 0x11
	UnspecifiedError       Code = 0x80
	MalformedPacket        Code = 0x81
	ProtocolError          Code = 0x82
	ImplementationError    Code = 0x83
	UnsupportedVersion     Code = 0x84
	ClientIDNotValid       Code = 0x85
	BadUserNameOrPassword  Code = 0x86
	NotAuthorized          Code = 0x87
	ServerUnavailable      Code = 0x88
	ServerBusy             Code = 0x89
	Banned                 Code = 0x8A
	ServerShuttingDown     Code = 0x8B
	BadAuthMethod          Code = 0x8C
	KeepAliveTimeout       Code = 0x8D
	SessionTakenOver       Code = 0x8E
	TopicFilterInvalid     Code = 0x8F
	TopicNameInvalid       Code = 0x90
	PacketIDInUse          Code = 0x91
	PacketIDNotFound       Code = 0x92
	ReceiveMaximumExceeded Code = 0x93
	TopicAliasInvalid      Code = 0x94
	PacketTooLarge         Code = 0x95
	MessageRateTooHigh     Code = 0x96
	QuotaExceeded          Code = 0x97
	AdministrativeAction   Code = 0x98
	PayloadFormatInvalid   Code = 0x99
	RetainNotSupported     Code = 0x9A
	QoSNotSupported        Code = 0x9B
	ConnectionRateExceeded Code = 0x9F
	MaximumConnectTime     Code = 0xA0
	WildcardsNotSupported  Code = 0xA2
)

// Failed reports whether the code is a refusal or an error.
func (c Code) Failed() bool { return c >= UnspecifiedError }

// connackV3 is the nearest CONNACK return code of MQTT 3.
func (c Code) connackV3() byte {
	switch c {
	case Success:
		return 0
	case UnsupportedVersion:
		return 1
	case ClientIDNotValid:
		return 2
	case BadUserNameOrPassword, NotAuthorized, ConnectionRateExceeded:
		return 5
	default:
		return 3
	}
}

// Error is a reason to refuse or end a connection. Its text is safe to log.
type Error struct {
	Code Code
	text string
}

// Errorf returns an *Error.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, text: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.text }

func malformed(what string) error { return Errorf(MalformedPacket, "malformed %s", what) }
