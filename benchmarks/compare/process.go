//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
	"github.com/mqttguard/mqttguard/internal/testkit"
)

// A broker is a running program in a temporary folder.
type broker struct {
	program
	dir    string
	cmd    *exec.Cmd
	exited chan struct{}
	target bench.Target
}

func start(ctx context.Context, p program, s setup) (*broker, error) {
	s.carers = max(s.carers, fewestCarers)
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "mqttguard-bench-")
	if err != nil {
		return nil, err
	}
	b := &broker{program: p, dir: dir, target: bench.Target{
		Address: address.String(), Topic: "bench", Reduced: p.reduces && !s.plain,
		Publisher: login("sensor{n}"), Subscriber: login("carer{n}"),
	}}
	if err := b.prepare(address, s); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	if err := b.launch(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	if err := b.awaitLogin(ctx); err != nil {
		return nil, b.stop(err)
	}
	return b, nil
}

func freeAddress() (*net.TCPAddr, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	return net.ResolveTCPAddr("tcp", listener.Addr().String())
}

func (b *broker) prepare(address *net.TCPAddr, s setup) error {
	for name, content := range b.files(address, s) {
		if err := b.write(name, content); err != nil {
			return err
		}
	}
	if s.tls {
		return b.useTLS(address.IP)
	}
	return nil
}

func (b *broker) launch() error {
	log, err := os.Create(filepath.Join(b.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	b.cmd, b.exited = testkit.Command(b.argv[0], b.argv[1:]...), make(chan struct{})
	b.cmd.Dir, b.cmd.Stdout, b.cmd.Stderr = b.dir, log, log
	if err := b.cmd.Start(); err != nil {
		return err
	}
	go func() {
		_ = b.cmd.Wait() // An early end shows as an error of the load.
		close(b.exited)
	}()
	return nil
}

func (b *broker) awaitLogin(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		err := bench.Idle(ctx, b.target, 1, func() error { return nil })
		if !errors.Is(err, syscall.ECONNREFUSED) {
			return err
		}
		select {
		case <-b.exited:
			return fmt.Errorf("it ended at once (%v)", b.cmd.ProcessState)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// write replaces a file in one step.
func (b *broker) write(name, content string) error {
	path, draft := filepath.Join(b.dir, name), filepath.Join(b.dir, "draft")
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(draft, []byte(content), 0o600)); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

func (b *broker) log() string {
	text, _ := os.ReadFile(filepath.Join(b.dir, "log")) // launch made it.
	return string(text)
}

// stop ends the broker. It returns failure, if there was one, with the end of the broker's log.
func (b *broker) stop(failure error) error {
	b.terminate()
	if failure != nil {
		log := b.log()
		failure = fmt.Errorf("%s: %w\n%s", b.name, failure, log[max(0, len(log)-2000):])
	}
	return errors.Join(failure, os.RemoveAll(b.dir))
}

func (b *broker) terminate() {
	_ = b.cmd.Process.Signal(syscall.SIGTERM) // It may have ended already.
	defer time.AfterFunc(time.Minute, func() { _ = b.cmd.Process.Kill() }).Stop()
	<-b.exited
}

// The kinds of memory, as Linux names them.
const (
	resident  = "VmRSS:"
	anonymous = "RssAnon:" // resident, less mapped files, which the kernel takes back at will
)

// memory returns bytes.
func (b *broker) memory(kind string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", b.cmd.Process.Pid))
	if err != nil {
		return 0, fmt.Errorf("measuring memory takes Linux: %w", err)
	}
	_, rest, _ := strings.Cut(string(status), kind)
	var kibibytes float64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("reading %s %w", kind, err)
	}
	return 1024 * kibibytes, nil
}

// processorTime returns 0 where there is no /proc.
func processorTime(pid int) time.Duration {
	const userField, tick = 11, 10 * time.Millisecond // fields count from after the program's name
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var user, system int64
	if len(fields) > userField+1 {
		_, _ = fmt.Sscan(fields[userField]+" "+fields[userField+1], &user, &system)
	}
	return time.Duration(user+system) * tick
}
