package demo

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/mqttguard/mqttguard/broker"
	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/examples"
)

// A stage is the broker, running on a copy of the example.
type stage struct {
	dir     string
	broker  *broker.Broker
	news    *news
	mqtt    string // host:port
	console string // host:port
}

func openStage() (*stage, error) {
	dir, err := os.MkdirTemp("", "mqttguard-demo-")
	if err != nil {
		return nil, fmt.Errorf("the demo needs a temporary folder: %w", err)
	}
	s := &stage{dir: dir, news: &news{policyDir: filepath.Join(dir, "policies")}}
	if err := s.start(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	s.mqtt, s.console = s.broker.Addresses()[0].String(), s.broker.HTTPAddress().String()
	return s, nil
}

const anyPort = "127.0.0.1:0"

func (s *stage) start() error {
	files, err := fs.Sub(examples.Health, "health")
	if err != nil {
		return err
	}
	if err := os.CopyFS(s.dir, files); err != nil {
		return err
	}
	cfg, err := config.Load(filepath.Join(s.dir, "mqttguard.yaml"))
	if err != nil {
		return err
	}
	options := broker.Options{Log: slog.New(slog.NewJSONHandler(s.news, nil))}
	mqtt, http := &cfg.Listeners[0].Address, &cfg.HTTP.Address
	*mqtt, *http = orAnyPort(*mqtt), orAnyPort(*http)
	if s.broker, err = broker.Start(cfg, options); errors.Is(err, syscall.EADDRINUSE) {
		*mqtt, *http = anyPort, anyPort // Another program was quicker.
		s.broker, err = broker.Start(cfg, options)
	}
	return err
}

// orAnyPort returns address unless it is taken.
func orAnyPort(address string) string {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return anyPort
	}
	_ = listener.Close()
	return address
}

func (s *stage) policyFile() string { return filepath.Join(s.news.policyDir, "health.yaml") }

func (s *stage) close() error { return errors.Join(s.broker.Close(), os.RemoveAll(s.dir)) }

// news picks from the broker's log what the audience should know.
type news struct {
	policyDir string // left out of notices, which have one line

	mu sync.Mutex
	bulletin
}

// A bulletin is the state of the broker, as far as its log tells.
type bulletin struct {
	emergency bool
	edited    bool   // the audience has changed the policies
	notice    string // of something that has just happened
}

// Write takes one line of the log, in JSON.
func (n *news) Write(line []byte) (int, error) {
	var entry struct {
		Level, Msg, Error     string
		Situation, Key, State string
		DefinedBy             string `json:"defined_by"`
	}
	_ = json.Unmarshal(line, &entry) // A field of another type stays empty.
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case entry.Situation == "emergency" && entry.Key == patientName && entry.DefinedBy == "":
		n.emergency = entry.State == "true"
	case entry.Msg == "reloaded":
		n.edited, n.notice = true, "The changed policies are in force."
	case entry.Msg == "reload failed":
		problem, _, _ := strings.Cut(entry.Error, "\n")
		n.notice = "Old policies kept: " + strings.ReplaceAll(problem, n.policyDir+string(filepath.Separator), "")
	case entry.Level == slog.LevelError.String():
		n.notice = entry.Msg + ": " + entry.Error
	}
	return len(line), nil
}

// collect returns each notice once.
func (n *news) collect() bulletin {
	n.mu.Lock()
	defer n.mu.Unlock()
	latest := n.bulletin
	n.notice = ""
	return latest
}
