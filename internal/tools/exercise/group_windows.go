package exercise

import (
	"errors"
	"os/exec"

	"golang.org/x/sys/windows"
)

// startGroup starts a program in a job of its own, and returns a way to end it with its children.
func startGroup(cmd *exec.Cmd) (kill func(), _ error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, windows.CloseHandle(job))
	}
	// This fails if the program has ended already, which its first step reports.
	_ = cmd.Process.WithHandle(func(handle uintptr) { _ = windows.AssignProcessToJobObject(job, windows.Handle(handle)) })
	return func() {
		_ = windows.TerminateJobObject(job, 1) // all of them may have ended by themselves
		_ = cmd.Process.Kill()
		_ = windows.CloseHandle(job)
	}, nil
}
