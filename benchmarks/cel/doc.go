// Package cel holds a benchmark of mqttguard's conditions against cel-go. It is
// a module of its own, so that mqttguard does not depend on cel-go.
//
//	cd benchmarks/cel && go test -bench .
package cel
