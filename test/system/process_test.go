//go:build system && linux

package system

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ringdht/ringdht/internal/testing/testport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// tailLines is how much of a process's stderr a failed test shows.
const tailLines = 40

// process is a running program. It is killed when its test ends.
type process struct {
	t     *testing.T
	name  string
	cmd   *exec.Cmd
	stdin io.WriteCloser
	lines chan string
	ended chan struct{}

	mu   sync.Mutex
	tail []string
	// pauseOn, if not nil, matches the line of the trace at which to send SIGSTOP.
	pauseOn *regexp.Regexp
	paused  chan struct{}
}

func start(t *testing.T, name string, argv ...string) *process {
	t.Helper()
	p := &process{t: t, name: name, cmd: exec.Command(argv[0], argv[1:]...), lines: make(chan string, 4096), ended: make(chan struct{})}
	// A test that times out runs no clean-up.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	stdin, inErr := p.cmd.StdinPipe()
	stdout, outErr := p.cmd.StdoutPipe()
	stderr, errErr := p.cmd.StderrPipe()
	require.NoError(t, errors.Join(inErr, outErr, errErr))
	require.NoError(t, p.cmd.Start())
	p.stdin = stdin
	go func() {
		var streams sync.WaitGroup
		streams.Go(func() { eachLine(stdout, func(line string) { p.lines <- line }) })
		streams.Go(func() { eachLine(stderr, p.traced) })
		streams.Wait()
		close(p.lines)
		_ = p.cmd.Wait() // exitCode reads the outcome
		close(p.ended)
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("the stderr of %s (pid %d) ends:\n%s", name, p.cmd.Process.Pid, strings.Join(p.tail, "\n"))
		}
	})
	return p
}

func eachLine(r io.Reader, use func(string)) {
	lines := bufio.NewScanner(r)
	for lines.Buffer(nil, 1<<20); lines.Scan(); {
		use(lines.Text())
	}
}

func (p *process) traced(line string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pauseOn != nil && p.pauseOn.MatchString(line) {
		p.signal(syscall.SIGSTOP)
		p.pauseOn = nil
		close(p.paused)
	}
	p.tail = append(p.tail[max(0, len(p.tail)-tailLines):], line)
}

// pauseAt stops the process when its trace next matches, and then closes the channel.
func (p *process) pauseAt(pattern string) <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pauseOn, p.paused = regexp.MustCompile(pattern), make(chan struct{})
	return p.paused
}

// awaitStderr waits until one of the last lines on stderr has some text.
func (p *process) awaitStderr(text string) {
	p.t.Helper()
	eventually(p.t, p.name+" to say: "+text, func() error {
		p.mu.Lock()
		defer p.mu.Unlock()
		return unless(strings.Contains(strings.Join(p.tail, "\n"), text), "it has not")
	})
}

// signal does nothing to a process that has ended. After SIGSTOP it waits for the
// stop: until one thread has taken the signal, the others go on answering.
func (p *process) signal(s syscall.Signal) {
	if p.cmd.Process.Signal(s) != nil || s != syscall.SIGSTOP {
		return
	}
	for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
		err = unix.Waitid(unix.P_PID, p.cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
}

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	for range p.lines { // unread output must not hold the readers up
	}
	<-p.ended
}

func (p *process) exitCode() int {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		require.FailNow(p.t, p.name+" did not exit")
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) line() string {
	p.t.Helper()
	select {
	case line, open := <-p.lines:
		require.True(p.t, open, "%s has ended", p.name)
		return line
	case <-time.After(2 * patience):
		require.FailNow(p.t, p.name+" printed nothing")
		return ""
	}
}

// answer is the part of a --json result that the tests look at.
type answer struct {
	Status, Command, Message string
	Reason                   protocol.Reason
	State                    protocol.State
	Record                   map[string]string
	N, Records, Backups      int
	Problems, Notes          []string
	Settled                  bool
	LargestShare             float64 `json:"largest_share"`
}

func (a answer) err() error { return unless(a.Status == "SUCCESS", "%+v", a) }

func (p *process) answer() (a answer) {
	p.t.Helper()
	line := p.line()
	require.NoError(p.t, json.Unmarshal([]byte(line), &a), line)
	return a
}

func (p *process) typeIn(command string) {
	p.t.Helper()
	_, err := fmt.Fprintln(p.stdin, command)
	require.NoError(p.t, err)
}

func (p *process) ask(command string) answer {
	p.t.Helper()
	p.typeIn(command)
	return p.answer()
}

// do types a command, again after BUSY, and demands success.
func (p *process) do(command string) (a answer) {
	p.t.Helper()
	eventually(p.t, command, func() error {
		a = p.ask(command)
		return unless(a.Reason != protocol.Busy, "%+v", a)
	})
	require.NoError(p.t, a.err(), "%s> %s", p.name, command)
	return a
}

// peakBytes returns the most memory that has been resident, or 0 after the exit.
// The figure from wait4 will not do: it includes the test's own, from before exec.
func (p *process) peakBytes() (peak int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, _ = fmt.Sscan(rest, &peak)
	return peak << 10
}

// run runs a command to its end, demands success, and returns its output.
func run(t *testing.T, argv ...string) string {
	t.Helper()
	out, err := exec.Command(argv[0], argv[1:]...).CombinedOutput()
	require.NoError(t, err, "%q printed:\n%s", argv, out)
	return string(out)
}

func freePort() int { return testport.Next() }
