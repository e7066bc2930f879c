package mqtt

import "fmt"

var codeTexts = map[Code]string{
	Success:               "normal disconnection",
	UnspecifiedError:      "no reason given",
	MalformedPacket:       "malformed packet",
	ProtocolError:         "protocol error",
	ImplementationError:   "an error in the broker",
	UnsupportedVersion:    "unsupported protocol version",
	ClientIDNotValid:      "client id not accepted",
	BadUserNameOrPassword: "wrong user name or password",
	NotAuthorized:         "not authorised",
	ServerUnavailable:     "broker unavailable",
	ServerBusy:            "broker busy",
	Banned:                "banned",
	ServerShuttingDown:    "broker shutting down",
	KeepAliveTimeout:      "keep-alive timeout",
	SessionTakenOver:      "another client connected with the same client id",
	TopicFilterInvalid:    "topic filter not accepted",
	TopicNameInvalid:      "topic not accepted",
	PacketIDInUse:         "packet identifier in use",
	PacketTooLarge:        "too large",
	MessageRateTooHigh:    "message rate too high",
	QuotaExceeded:         "quota exceeded",
	AdministrativeAction:  "administrative action",
	PayloadFormatInvalid:  "payload format not accepted",
	RetainNotSupported:    "retained messages not supported",
	QoSNotSupported:       "QoS not supported",
	WildcardsNotSupported: "wildcards not supported",
}

// Text says in words what another broker means by the code.
func (c Code) Text() string {
	if text, ok := codeTexts[c]; ok {
		return text
	}
	return fmt.Sprintf("reason code 0x%02X", byte(c))
}
