// Package examples holds working policy sets, one in each folder.
package examples

import "embed"

// Health is the folder "health", which "mqttguard demo" runs.
//
//go:embed health/mqttguard.yaml health/passwd health/policies/health.yaml
var Health embed.FS
