//go:build unix

package exercise

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// startGroup starts a program in a process group of its own, and returns a way to end it with its children.
func startGroup(cmd *exec.Cmd) (kill func(), _ error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	pid := cmd.Process.Pid
	return func() {
		var children []int
		// Once the program has been waited for, its pid may be another process's.
		if cmd.Process.Signal(syscall.SIGSTOP) == nil {
			children = descendants(pid)
		}
		for _, target := range append(children, -pid) {
			_ = syscall.Kill(target, syscall.SIGKILL) // it may have ended by itself
		}
		_ = cmd.Process.Kill() // it may have left its own group
	}, nil
}

// descendants also finds children that have left the group. Only Linux lists them.
func descendants(pid int) (found []int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, list := range lists {
		children, _ := os.ReadFile(list) // the thread may have ended
		for word := range strings.FieldsSeq(string(children)) {
			if child, err := strconv.Atoi(word); err == nil {
				found = append(append(found, child), descendants(child)...)
			}
		}
	}
	return found
}
