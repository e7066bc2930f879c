// Package e2e drives the built mqttguard binary with real clients and servers.
package e2e

import (
	"testing"

	"github.com/mqttguard/mqttguard/internal/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }
