package config

import "time"

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
)

// Default returns what an empty mqttguard.yaml in the current folder means:
// one listener on loopback, at which no one can log in.
func Default() *Config {
	return &Config{
		Listeners: []Listener{{Address: "127.0.0.1:1883", Protocol: "tcp"}},
		Policies:  "policies",
		DataDir:   "data",
		Limits: Limits{
			MaxPacketSize:       4 * mib,
			MaxQueuedMessages:   100_000,
			MaxQueuedBytes:      128 * mib,
			MaxTotalQueuedBytes: 2 * gib,
			MaxTopicLevels:      64,
			MaxSubscriptions:    10_000,
			MaxConnections:      100_000,
			MaxSessions:         100_000,
			MaxInflight:         1024,
			ConnectTimeout:      10 * time.Second,
			MaxFailedLogins:     20,
			MaxRetainedBytes:    512 * mib,
			MaxContextTopics:    1_000_000,
			MaxContextBytes:     256 * mib,
		},
		Activity: Activity{Retention: 90 * 24 * time.Hour, MaxBytes: 256 * mib},
	}
}
