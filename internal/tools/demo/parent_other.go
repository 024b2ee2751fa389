//go:build !linux

package demo

import "os/exec"

// dieWithParent does nothing here: only Linux ties a process to its parent's life.
func dieWithParent(*exec.Cmd) {}
