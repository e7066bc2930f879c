package confimport

import (
	"bytes"
	"errors"

	"go.yaml.in/yaml/v4"
)

// settings are the keys of mqttguard.yaml that an import sets. Unlike
// config.Config, they leave out what keeps its default.
type settings struct {
	Listeners      []listenerSettings `yaml:"listeners"`
	PasswordFile   string             `yaml:"password_file,omitempty"`
	AllowAnonymous bool               `yaml:"allow_anonymous,omitempty"`
	Policies       string             `yaml:"policies"`
	DataDir        string             `yaml:"data_dir"`
	Limits         limitSettings      `yaml:"limits,omitempty"`
	Upstream       *upstreamSettings  `yaml:"upstream,omitempty"`
}

type listenerSettings struct {
	Address        string       `yaml:"address"`
	Protocol       string       `yaml:"protocol,omitempty"`
	AllowAnonymous bool         `yaml:"allow_anonymous,omitempty"`
	TLS            *tlsSettings `yaml:"tls,omitempty"`
}

// tlsSettings serve a listener and the upstream.
type tlsSettings struct {
	CA       string `yaml:"ca,omitempty"`
	Cert     string `yaml:"cert,omitempty"`
	Key      string `yaml:"key,omitempty"`
	ClientCA string `yaml:"client_ca,omitempty"`
	CRL      string `yaml:"crl,omitempty"`
}

type limitSettings struct {
	MaxPacketSize     int    `yaml:"max_packet_size,omitempty"`
	MaxQueuedMessages int    `yaml:"max_queued_messages,omitempty"`
	MaxQueuedBytes    int    `yaml:"max_queued_bytes,omitempty"`
	MaxInflight       int    `yaml:"max_inflight,omitempty"`
	MaxKeepalive      int    `yaml:"max_keepalive,omitempty"`
	MaxConnections    int    `yaml:"max_connections,omitempty"`
	MaxSessionExpiry  string `yaml:"max_session_expiry,omitempty"`
}

type upstreamSettings struct {
	URL      []string        `yaml:"url"`
	Protocol string          `yaml:"protocol"`
	Username string          `yaml:"username,omitempty"`
	Password string          `yaml:"password,omitempty"`
	ClientID string          `yaml:"client_id,omitempty"`
	As       string          `yaml:"as,omitempty"`
	TLS      *tlsSettings    `yaml:"tls,omitempty"`
	Topics   []topicSettings `yaml:"topics"`
}

type topicSettings struct {
	Filter       string `yaml:"filter"`
	Direction    string `yaml:"direction"`
	QoS          int    `yaml:"qos"`
	LocalPrefix  string `yaml:"local_prefix,omitempty"`
	RemotePrefix string `yaml:"remote_prefix,omitempty"`
}

const (
	settingsHeader = "# Imported from a Mosquitto configuration. \"mqttguard check\" validates changes.\n"
	settingsFooter = "\n# The console, in which owners see and change what they share:\n# http: {address: 127.0.0.1:8080, metrics: admin}\n"
)

func (s *settings) marshal() ([]byte, error) {
	text := bytes.NewBufferString(settingsHeader)
	encoder := yaml.NewEncoder(text)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(s), encoder.Close())
	text.WriteString(settingsFooter)
	return bytes.ReplaceAll(text.Bytes(), []byte("${"), []byte("$${")), err // else it would name a variable
}
