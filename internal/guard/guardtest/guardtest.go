// Package guardtest gives tests a guard with real parts, and no broker around it.
package guardtest

import (
	"errors"
	"log/slog"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/mqttguard/mqttguard/constraint"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/policy"
	"github.com/mqttguard/mqttguard/sensorstate"
)

// New returns a guard under these policies.
func New(t testing.TB, policies string) *guard.Guard {
	t.Helper()
	g := guard.New(Options(t))
	g.UsePolicies(Set(t, policies))
	return g
}

// Options returns the parts of a guard. They are closed when the test ends.
func Options(t testing.TB) guard.Options {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	activity, err := audit.Open(DB(t), audit.Options{Log: log})
	must(t, err)
	context, err := sensorstate.Open(nil, sensorstate.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(context.Close(), activity.Close())) })
	return guard.Options{Context: context, Constraints: constraint.NewState([]byte("secret")), Activity: activity, Log: log, MaxFailedLogins: 10}
}

// DB returns an empty database that does not wait for the disk.
func DB(t testing.TB) *bbolt.DB {
	t.Helper()
	db, err := bbolt.Open(filepath.Join(t.TempDir(), "test.db"), 0o600, &bbolt.Options{NoSync: true})
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

// Set compiles one policy file.
func Set(t testing.TB, policies string) *eval.Set {
	t.Helper()
	model, err := policy.Parse(policy.File{Path: "test.yaml", Data: []byte(policies)})
	must(t, err)
	set, err := eval.Compile(model, eval.Options{})
	must(t, err)
	return set
}

// Client returns someone who has logged in without a password, as with a certificate.
func Client(name string) *guard.Client {
	return &guard.Client{Client: eval.Client{Name: name, ClientID: name + "-1"}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
