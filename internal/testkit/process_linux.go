package testkit

import (
	"os/exec"
	"syscall"
)

// dieWithParent covers the ends that run no cleanup: a timeout, a panic, a kill.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
