package exercise

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// maxOutput is how many bytes a program may print for one rule.
const maxOutput = 4 << 20

// process is the learner's program, with whatever it starts.
type process struct {
	cmd   *exec.Cmd
	stdin io.Writer
	kill  func()
	// wrote has a value after new output, and ended is closed once the program is gone.
	wrote, ended chan struct{}

	mu sync.Mutex
	// stdout is what came since the last typed line, and output all of stdout and stderr.
	stdout, output []byte
}

func startProcess(command, env []string) (*process, error) {
	p := &process{cmd: exec.Command(command[0], command[1:]...), wrote: make(chan struct{}, 1), ended: make(chan struct{})}
	// Python would hold its output back, because that goes to a pipe.
	p.cmd.Env = append(append(os.Environ(), "PYTHONUNBUFFERED=1"), env...)
	p.cmd.Stdout, p.cmd.Stderr = stream{p, true}, stream{p, false}
	// A child may keep the pipes open after the program has ended.
	p.cmd.WaitDelay = 500 * time.Millisecond
	var err error
	if p.stdin, err = p.cmd.StdinPipe(); err == nil {
		p.kill, err = startGroup(p.cmd)
	}
	if errors.Is(err, os.ErrPermission) {
		return nil, protocol.Failf(protocol.BadRequest, "cannot start %s: it may not be executed; run chmod +x on it, or name its interpreter, as in: -- python3 peer.py", command[0])
	}
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "cannot start %s: %v; put the command that runs your program after --, as in: -- python3 peer.py",
			command[0], cmp.Or(errors.Unwrap(err), err))
	}
	go func() {
		_ = p.cmd.Wait() // ProcessState says how it ended
		close(p.ended)
	}()
	return p, nil
}

func (p *process) stop() {
	p.kill()
	<-p.ended
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// typeLine never blocks, because a rule types far less than a pipe holds.
func (p *process) typeLine(line string) {
	p.mu.Lock()
	p.stdout = nil
	p.mu.Unlock()
	_, _ = io.WriteString(p.stdin, line+"\n") // the next step reports a program that is not there to read
}

// stream is the program's stdout or stderr.
type stream struct {
	*process
	isStdout bool
}

func (s stream) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.output) <= maxOutput {
		s.output = append(s.output, data...)
		if s.isStdout {
			s.stdout = append(s.stdout, data...)
		}
	}
	select {
	case s.wrote <- struct{}{}:
	default:
	}
	return len(data), nil
}

func (p *process) overflowed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.output) > maxOutput
}

func (p *process) printed(s string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return bytes.Contains(p.stdout, []byte(s))
}

// lastLines returns the end of the output, where a crash leaves its cause.
func (p *process) lastLines() []string {
	const count, width = 8, 200
	p.mu.Lock()
	defer p.mu.Unlock()
	lines := []string{}
	for line := range strings.Lines(string(p.output)) {
		if line = strings.TrimRight(line, " \r\n"); line != "" {
			lines = append(lines[max(0, len(lines)-count+1):], text.Clip(line, width))
		}
	}
	return lines
}
