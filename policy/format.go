package policy

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
)

// These structs are the file format. A test holds the JSON Schema to them.

type (
	node   = yamlfile.Node
	textAt = yamlfile.At[string]
)

type documentYAML struct {
	Version     yamlfile.At[int] `yaml:"version"`
	Owner       textAt           `yaml:"owner"`
	Requesters  *node            `yaml:"requesters"`
	Entities    *node            `yaml:"entities"`
	Situations  *node            `yaml:"situations"`
	Policies    *node            `yaml:"policies"`
	Derivations *node            `yaml:"derivations"`
	Tests       *node            `yaml:"tests"`
}

type requesterYAML struct {
	Description string   `yaml:"description"`
	Kind        textAt   `yaml:"kind"`
	Admin       bool     `yaml:"admin"`
	Attributes  *node    `yaml:"attributes"`
	Purposes    []textAt `yaml:"purposes"`
}

type entityYAML struct {
	Description string                     `yaml:"description"`
	Topics      []textAt                   `yaml:"topics"`
	Owner       *node                      `yaml:"owner"`
	Things      []textAt                   `yaml:"things"`
	Data        textAt                     `yaml:"data"`
	Attributes  *node                      `yaml:"attributes"`
	Fields      *node                      `yaml:"fields"`
	MaxAge      yamlfile.At[time.Duration] `yaml:"max_age"`
	History     yamlfile.At[bool]          `yaml:"history"`
	Format      textAt                     `yaml:"format"`
	Pattern     textAt                     `yaml:"pattern"`
}

type situationYAML struct {
	Description string        `yaml:"description"`
	When        *node         `yaml:"when"`
	For         time.Duration `yaml:"for"`
	Hold        time.Duration `yaml:"hold"`
}

type policyYAML struct {
	Description string                     `yaml:"description"`
	Effect      textAt                     `yaml:"effect"`
	Priority    yamlfile.At[int32]         `yaml:"priority"`
	Data        []textAt                   `yaml:"data"`
	Entities    []textAt                   `yaml:"entities"`
	Topics      []textAt                   `yaml:"topics"`
	Access      []textAt                   `yaml:"access"`
	Purposes    []textAt                   `yaml:"purposes"`
	From        textAt                     `yaml:"from"`
	Until       textAt                     `yaml:"until"`
	Lookback    yamlfile.At[time.Duration] `yaml:"lookback"`
	When        *node                      `yaml:"when"`
	Constraints *node                      `yaml:"constraints"`
	Covered     *node                      `yaml:"covered"`
}

type derivationYAML struct {
	Description string   `yaml:"description"`
	From        []textAt `yaml:"from"`
	Reveals     textAt   `yaml:"reveals"`
}

type testYAML struct {
	Name        textAt                       `yaml:"name"`
	Description string                       `yaml:"description"`
	Requester   *node                        `yaml:"requester"`
	ClientID    string                       `yaml:"client_id"`
	IP          textAt                       `yaml:"ip"`
	TLS         bool                         `yaml:"tls"`
	Token       *node                        `yaml:"token"`
	Topic       textAt                       `yaml:"topic"`
	Access      textAt                       `yaml:"access"`
	Purpose     textAt                       `yaml:"purpose"`
	At          textAt                       `yaml:"at"`
	Age         time.Duration                `yaml:"age"`
	Payload     *node                        `yaml:"payload"`
	QoS         yamlfile.At[byte]            `yaml:"qos"`
	Retain      bool                         `yaml:"retain"`
	Sensors     *node                        `yaml:"sensors"`
	Context     map[string]*node             `yaml:"context"`
	Situations  map[string]yamlfile.At[bool] `yaml:"situations"`
	Expect      yamlfile.At[expectYAML]      `yaml:"expect"`
}

type expectYAML struct {
	Decision textAt `yaml:"decision"`
	Policy   textAt `yaml:"policy"`
	Payload  *node  `yaml:"payload"`
}
