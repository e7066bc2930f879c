// Package schema holds the JSON Schemas of mqttguard's files, with which
// editors complete and check them.
package schema

import "embed"

// Files holds config.schema.json and policy.schema.json.
//
//go:embed *.schema.json
var Files embed.FS
