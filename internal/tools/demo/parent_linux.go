package demo

import (
	"os/exec"
	"syscall"
)

// dieWithParent covers the one case that a keeper cannot: being killed itself.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
