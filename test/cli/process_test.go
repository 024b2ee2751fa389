//go:build unix

package cli_test

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = 30 * time.Second

// process is a program in the background, with pipes to its stdin and stdout.
type process struct {
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	lines  chan string
	stderr screen
	exited chan struct{}
}

// screen collects output that is read while it is written.
type screen struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *screen) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(bin, program), args...)
	cmd.Env = []string{raceOptions}
	return cmd
}

func start(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, lines: make(chan string, 1<<15), exited: make(chan struct{})}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	if err := cmp.Or(inErr, outErr, cmd.Start()); err != nil {
		return nil, err
	}
	p.stdin = stdin
	go func() {
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			p.lines <- lines.Text()
		}
		close(p.lines)
		_ = cmd.Wait() // the status is in ProcessState
		close(p.exited)
	}()
	return p, nil
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

// result returns the details and the line that ends them.
func (p *process) result() (output string, _ error) {
	for {
		select {
		case line, open := <-p.lines:
			if !open {
				return output, errors.New("it exited without a result; its stderr:\n" + p.stderr.String())
			}
			if output += line + "\n"; !strings.HasPrefix(line, "  ") {
				return output, nil
			}
		case <-time.After(patience):
			return output, errors.New("no result came")
		}
	}
}

func (p *process) ask(line string) (string, error) {
	if _, err := io.WriteString(p.stdin, line+"\n"); err != nil {
		return "", err
	}
	return p.result()
}

func (p *process) status() (int, error) {
	select {
	case <-p.exited:
		return p.cmd.ProcessState.ExitCode(), nil
	case <-time.After(patience):
		return 0, errors.New("it did not exit")
	}
}

func portIn(listening string) string {
	return strings.TrimSpace(listening[strings.LastIndexByte(listening, ':')+1:])
}

// site is a server and its peers, for the tests that are not scripts.
type site struct {
	t    *testing.T
	port string
}

func newSite(t *testing.T) site {
	t.Parallel()
	require.NoError(t, build())
	s := site{t: t}
	listening, err := s.start(command("dhtserver", "0", "--bind", "127.0.0.1", "--trace", "off", "--fail-after", "10s")).result()
	require.NoError(t, err)
	s.port = portIn(listening)
	return s
}

func (s site) start(cmd *exec.Cmd) *process {
	p, err := start(cmd)
	require.NoError(s.t, err)
	s.t.Cleanup(p.kill)
	return p
}

func (s site) peer(name string, stderr *os.File, flags ...string) *process {
	cmd := command("dhtpeer", append([]string{"127.0.0.1", s.port}, flags...)...)
	if stderr != nil {
		cmd.Stderr = stderr
	}
	p := s.start(cmd)
	s.succeeds(p, "register "+name+" 127.0.0.1 "+freePort())
	return p
}

func (s site) succeeds(p *process, line string) string {
	output, err := p.ask(line)
	require.NoError(s.t, err)
	require.Regexp(s.t, `(?m)^(SUCCESS |\{"status":"SUCCESS")`, output)
	return output
}

func (s site) dhtctl(args ...string) *exec.Cmd {
	return command("dhtctl", append([]string{"--server", "127.0.0.1:" + s.port}, args...)...)
}
