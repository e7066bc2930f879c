package testkit

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// A Process is a program that runs beside a test and can be started again.
// It is killed when the test ends, and its output is shown if the test failed.
type Process struct {
	t    testing.TB
	dir  string
	argv []string
	env  []string

	cmd    *exec.Cmd
	output *transcript
	exited chan struct{}
}

// Start runs a program in dir. Env holds additions to the environment, as NAME=VALUE.
func Start(t testing.TB, dir string, env []string, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, dir: dir, argv: append([]string{program}, args...), env: env}
	p.start()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("output of %s:\n%s", p.name(), tail(p.Log()))
		}
	})
	return p
}

func (p *Process) start() {
	p.t.Helper()
	cmd, output, exited := Command(p.argv[0], p.argv[1:]...), new(transcript), make(chan struct{})
	cmd.Dir = p.dir
	cmd.Env = append(cmd.Env, p.env...)
	cmd.Stdout, cmd.Stderr = output, output
	must(p.t, cmd.Start())
	p.cmd, p.output, p.exited = cmd, output, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // Wait reports the exit code.
		checkForCrash(p.t, p.name(), output.String())
	}()
}

// Command is exec.Command for a child that does not outlive the test binary.
func Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	cmd.WaitDelay = 5 * time.Second
	dieWithParent(cmd)
	return cmd
}

func (p *Process) name() string { return filepath.Base(p.argv[0]) }

// PID returns the process id of the current run.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns what the current run has written to standard output and standard error.
func (p *Process) Log() string { return p.output.String() }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// WaitLog returns the first line of the current run that holds all the parts,
// waiting for it if need be.
func (p *Process) WaitLog(parts ...string) string {
	p.t.Helper()
	return p.WaitLogAfter(0, parts...)
}

// WaitLogAfter is WaitLog for the output after an earlier len(Log()).
func (p *Process) WaitLogAfter(offset int, parts ...string) (found string) {
	p.t.Helper()
	p.await("a line with "+strings.Join(parts, " and "), func() bool {
		for line := range strings.Lines(p.Log()[offset:]) {
			lacks := func(part string) bool { return !strings.Contains(line, part) }
			if strings.HasSuffix(line, "\n") && !slices.ContainsFunc(parts, lacks) {
				found = strings.TrimRight(line, "\r\n")
				return true
			}
		}
		return false
	})
	return found
}

// WaitListening returns once a TCP connection to address succeeds.
func (p *Process) WaitListening(address string) {
	p.t.Helper()
	p.await("a listener on "+address, func() bool {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	})
}

// await is Eventually that gives up as soon as the process is gone.
func (p *Process) await(what string, done func() bool) {
	p.t.Helper()
	Eventually(p.t, what+" from "+p.name(), func() bool {
		p.t.Helper()
		running := p.Running()
		if done() {
			return true
		}
		if !running {
			p.t.Fatalf("%s ended (%v) without %s", p.name(), p.cmd.ProcessState, what)
		}
		return false
	})
}

// Signal sends a signal to the process.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(signal))
}

// Wait returns the exit code once the process has ended; -1 stands for a signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not end", p.name())
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop ends the process with SIGTERM and returns its exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // It may have ended already.
	return p.Wait()
}

// Kill ends the process as "kill -9" does.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It may have ended already.
	<-p.exited
}

// Restart stops the process if it still runs, and starts it again with an empty Log.
func (p *Process) Restart() {
	p.t.Helper()
	p.Stop()
	p.start()
}

// crash matches the reports of the Go runtime, and a recovered panic in mqttguard's log.
var crash = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: |time=\S+ level=\S+ msg=("[^"]*)?panic)`)

func checkForCrash(t testing.TB, name, output string) {
	if at := crash.FindStringIndex(output); at != nil {
		t.Errorf("%s raced or panicked:\n%s", name, output[at[0]:min(len(output), at[0]+shownBytes)])
	}
}

const shownBytes = 8 << 10

func tail(output string) string { return output[max(0, len(output)-shownBytes):] }

// A transcript collects a process's output while tests read it.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
