package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/testing/testport"
)

const (
	loopback = "127.0.0.1"
	// patience bounds every wait for a process.
	patience = 3 * time.Minute
	// keptBytes bounds what is kept of a process's output.
	keptBytes = 2048
)

// process is a program that a rig started, and will end.
type process struct {
	ctx context.Context
	cmd *exec.Cmd
	// keyboard is its stdin, unless it reads a file.
	keyboard io.Writer
	stdout   output
	stderr   output
	exited   chan struct{}
}

// output keeps the end of a stream, and hands on its lines while there is room.
type output struct {
	mu      sync.Mutex
	tail    []byte
	partial []byte
	lines   chan string
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.tail = append(o.tail, p...)
	o.tail = o.tail[max(0, len(o.tail)-keptBytes):]
	for o.partial = append(o.partial, p...); ; {
		line, rest, whole := bytes.Cut(o.partial, []byte("\n"))
		if !whole {
			return len(p), nil
		}
		o.partial = rest
		select {
		case o.lines <- string(line):
		default:
		}
	}
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return strings.TrimSpace(string(o.tail))
}

// start runs a program until the rig ends. With a nil stdin it can be typed at.
func (r *rig) start(stdin *os.File, program string, args ...string) (_ *process, err error) {
	p := &process{ctx: r.ctx, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.stdout.lines = make(chan string, 64)
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.Dir, p.cmd.SysProcAttr = &p.stdout, &p.stderr, r.dir, childAttributes()
	// The user's own server and secret must play no part.
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return strings.HasPrefix(setting, "RINGDHT_") || strings.HasPrefix(setting, "REDISCLI_")
	})
	if stdin != nil {
		p.cmd.Stdin = stdin
	} else if p.keyboard, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // the outcome is in ProcessState
		close(p.exited)
	}()
	r.atEnd(p.kill)
	r.processes = append(r.processes, p)
	return p, nil
}

// kill is kill -9, and returns when the process is gone.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended already
	<-p.exited
}

// failure names the process, with its last words.
func (p *process) failure(what string) error {
	return fmt.Errorf("%s %s: %s", filepath.Base(p.cmd.Path), what, strings.TrimSpace(p.stdout.String()+"\n"+p.stderr.String()))
}

// line waits for the next line on stdout.
func (p *process) line() (string, error) {
	select {
	case line := <-p.stdout.lines:
		return line, nil
	case <-p.exited:
		return "", p.failure("ended early")
	case <-time.After(patience):
		return "", p.failure("did not answer in " + patience.String())
	case <-p.ctx.Done():
		return "", p.ctx.Err()
	}
}

// wait waits for the process to end well.
func (p *process) wait() error {
	select {
	case <-p.exited:
		if !p.cmd.ProcessState.Success() {
			return p.failure("ended with " + p.cmd.ProcessState.String())
		}
		return nil
	case <-time.After(patience):
		return p.failure("did not end in " + patience.String())
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

// until repeats a probe of the process until it succeeds.
func (p *process) until(probe func() error) error {
	for deadline := time.Now().Add(patience); ; {
		err := probe()
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) {
			return p.failure(fmt.Sprintf("did not come up (%v)", err))
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-p.exited:
			return p.failure("ended early")
		case <-p.ctx.Done():
			return p.ctx.Err()
		}
	}
}

// memory returns a field of /proc/PID/status, in MiB.
func (p *process) memory(field string) (float64, error) {
	return procMiB(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid), field)
}

// resetPeak starts the kernel's record of the process's peak resident memory again.
func (p *process) resetPeak() error {
	return os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", p.cmd.Process.Pid), []byte("5"), 0)
}

// cpu is the processor time that processes have used, in all their threads.
func cpu(pids ...int) (used time.Duration) {
	const tick, utimeField = 10 * time.Millisecond, 11
	for _, pid := range pids {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // one that has ended uses no more
		fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
		for i := utimeField; i <= utimeField+1 && i < len(fields); i++ {
			ticks, _ := strconv.Atoi(string(fields[i]))
			used += time.Duration(ticks) * tick
		}
	}
	return used
}

// watchPeak follows the process's peak resident memory, and sends the last reading
// when it has ended. ru_maxrss will not do: a child inherits its parent's.
func (p *process) watchPeak() <-chan float64 {
	result := make(chan float64, 1)
	go func() {
		for peak := 0.0; ; {
			if now, err := p.memory("VmHWM"); err == nil {
				peak = now
			}
			select {
			case <-p.exited:
				result <- peak
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	return result
}

func freePort() string { return strconv.Itoa(testport.Next()) }

func installed(programs ...string) bool {
	return !slices.ContainsFunc(programs, func(program string) bool {
		_, err := exec.LookPath(program)
		return err != nil
	})
}
