package main

import "syscall"

// childAttributes keeps Ctrl-C from a child, since we end it ourselves, and has
// the kernel end it if we are killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
