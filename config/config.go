// Package config reads and checks mqttguard.yaml.
//
// [Load] returns a configuration that is ready to use: defaults are filled in,
// ${NAME} is replaced from the environment, and paths no longer depend on the
// file's folder. A program that embeds the broker can start from [Default]
// instead. docs/reference/configuration.md describes every key.
package config

import (
	"time"
	_ "time/tzdata" // timezone must work in containers and on Windows, which have no zone files
)

// Config is the content of mqttguard.yaml.
type Config struct {
	Listeners      []Listener `yaml:"listeners"`
	PasswordFile   string     `yaml:"password_file"` // empty: no password logins
	AllowAnonymous bool       `yaml:"allow_anonymous"`
	Policies       string     `yaml:"policies"` // a file or a folder
	DataDir        string     `yaml:"data_dir"`
	SecretFile     string     `yaml:"secret_file"` // empty: a secret is made in DataDir
	Timezone       string     `yaml:"timezone"`    // empty: the machine's
	HTTP           *HTTP      `yaml:"http"`
	OIDC           *OIDC      `yaml:"oidc"`
	Limits         Limits     `yaml:"limits"`
	Activity       Activity   `yaml:"activity"`
	Upstream       *Upstream  `yaml:"upstream"`
	InfluxDB       *InfluxDB  `yaml:"influxdb"`
}

// Listener is an address at which MQTT clients connect. Port 0 picks a free port.
type Listener struct {
	Address  string `yaml:"address"`
	Protocol string `yaml:"protocol"` // "tcp" or "websocket"
	TLS      *TLS   `yaml:"tls"`

	AllowAnonymous *bool     `yaml:"allow_anonymous"` // nil: as in Config
	TrustedProxies *Networks `yaml:"trusted_proxies"` // peers that must start with a PROXY header
}

// TLS names the PEM files of a server. With ClientCA, clients must present a
// certificate, and its common name is the requester.
type TLS struct {
	Cert     string `yaml:"cert"`
	Key      string `yaml:"key"`
	ClientCA string `yaml:"client_ca"`

	CRL           string `yaml:"crl"`            // the clients' certificates that are revoked
	LegacyCiphers bool   `yaml:"legacy_ciphers"` // also offer RSA key exchange
}

// HTTP is where the console, the API and the metrics are served.
type HTTP struct {
	Address string `yaml:"address"`
	TLS     *TLS   `yaml:"tls"`
	Metrics string `yaml:"metrics"` // who may read them: "open", "admin" or "off"; empty is "open"

	TrustedProxies *Networks `yaml:"trusted_proxies"` // peers whose X-Forwarded-For counts
}

// Limits bounds everything that clients can make grow.
type Limits struct {
	MaxPacketSize       int           `yaml:"max_packet_size"`
	MaxQueuedMessages   int           `yaml:"max_queued_messages"` // for each session
	MaxQueuedBytes      int64         `yaml:"max_queued_bytes"`    // for each session
	MaxTotalQueuedBytes int64         `yaml:"max_total_queued_bytes"`
	MaxKeepalive        int           `yaml:"max_keepalive"` // seconds; 0 is no cap
	MaxTopicLevels      int           `yaml:"max_topic_levels"`
	MaxSubscriptions    int           `yaml:"max_subscriptions"` // for each client
	MaxConnections      int           `yaml:"max_connections"`
	MaxSessions         int           `yaml:"max_sessions"` // persistent ones
	MaxInflight         int           `yaml:"max_inflight"` // for each client, each way
	ConnectTimeout      time.Duration `yaml:"connect_timeout"`
	MaxFailedLogins     int           `yaml:"max_failed_logins"` // a minute, for each address and name
	MaxRetainedBytes    int64         `yaml:"max_retained_bytes"`
	MaxSessionExpiry    time.Duration `yaml:"max_session_expiry"` // 0 is no cap
	MaxContextTopics    int           `yaml:"max_context_topics"`
	MaxContextBytes     int64         `yaml:"max_context_bytes"`
	PerUser             UserLimits    `yaml:"per_user"`
}

// UserLimits bound what one user takes, together with her devices. 0 is no limit.
type UserLimits struct {
	Connections       int   `yaml:"connections"`
	Sessions          int   `yaml:"sessions"` // persistent ones
	RetainedBytes     int64 `yaml:"retained_bytes"`
	MessagesPerSecond int   `yaml:"messages_per_second"`
}

// Activity bounds the record of who received, wrote or was refused what.
type Activity struct {
	Retention time.Duration `yaml:"retention"`
	MaxBytes  int64         `yaml:"max_bytes"`
	File      string        `yaml:"file"` // also write JSON lines here
}

// Upstream is another broker with which messages are exchanged.
type Upstream struct {
	URL      []string        `yaml:"url"`      // nodes of one broker, tried in turn
	Protocol string          `yaml:"protocol"` // "5" or "3.1.1"
	Username string          `yaml:"username"`
	Password string          `yaml:"password"`
	ClientID string          `yaml:"client_id"` // empty: a stable one is made
	As       string          `yaml:"as"`        // empty: the upstream is trusted both ways
	TLS      *UpstreamTLS    `yaml:"tls"`
	Topics   []UpstreamTopic `yaml:"topics"`
	Sync     bool            `yaml:"sync"` // owners' decisions reach all nodes; needs Config.SecretFile
}

// UpstreamTLS names the PEM files for a tls:// or wss:// upstream.
type UpstreamTLS struct {
	CA   string `yaml:"ca"` // empty: the system's roots
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
}

// UpstreamTopic says which topics cross to or from the upstream.
type UpstreamTopic struct {
	Filter    string `yaml:"filter"`
	Direction string `yaml:"direction"` // "both", "in" or "out"
	QoS       byte   `yaml:"qos"`
	// A topic is LocalPrefix and a match of Filter here, and RemotePrefix and the same in the upstream.
	LocalPrefix  string `yaml:"local_prefix"`
	RemotePrefix string `yaml:"remote_prefix"`
}

// InfluxDB is the database that keeps history. Version 1 takes Database,
// Username and Password; versions 2 and 3 take Token, Org and Bucket.
type InfluxDB struct {
	URL      string            `yaml:"url"`
	Token    string            `yaml:"token"`
	Org      string            `yaml:"org"`
	Bucket   string            `yaml:"bucket"`
	Database string            `yaml:"database"`
	Username string            `yaml:"username"`
	Password string            `yaml:"password"`
	Sources  map[string]Source `yaml:"sources"`
}

// Source is an InfluxQL query whose result conditions read as context.NAME.
type Source struct {
	Query string        `yaml:"query"`
	Every time.Duration `yaml:"every"`
}

// Location returns the zone in which time conditions are read. A Timezone that
// Load would have refused gives UTC.
func (c *Config) Location() *time.Location {
	if c.Timezone == "" {
		return time.Local
	}
	location, err := time.LoadLocation(c.Timezone)
	if err != nil {
		return time.UTC
	}
	return location
}
