package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
)

// How long a slow reader of the trace may hold up a result line, and the exit.
const (
	resultTimeout = 5 * time.Second
	exitTimeout   = 2 * time.Second
)

// Console is a program's stderr and trace file. Writing to it never blocks, so
// it may be done from inside a state machine's loop.
type Console struct {
	// Trace writes to both.
	Trace  TraceWriter
	screen screen
	stderr *backlog
	file   *os.File
	events *backlog
	// restore puts the terminal back as it was.
	restore func()
}

// screen is where stderr's lines go, which a line editor changes.
type screen struct{ to atomic.Pointer[io.Writer] }

func (s *screen) Write(p []byte) (int, error) { return (*s.to.Load()).Write(p) }

// NewConsole takes over stderr. From then on a closed stdout or stderr gives
// write errors instead of killing the process.
func NewConsole() *Console {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	c := &Console{restore: enableEscapeCodes()}
	c.Redirect(os.Stderr)
	c.stderr = newBacklog(&c.screen, func(lines int) []byte { return []byte(leftOut(lines) + "\n") })
	c.Trace.Terminal = c.stderr
	c.Trace.Show(trace.Off)
	return c
}

func leftOut(lines int) string {
	return fmt.Sprintf("(%s of the trace left out: it was written faster than it was read)", text.Count(lines, "line"))
}

// Redirect sends stderr's lines to w from now on.
func (c *Console) Redirect(w io.Writer) { c.screen.to.Store(&w) }

// Notef writes one line to stderr, with control characters escaped.
func (c *Console) Notef(format string, args ...any) {
	_, _ = fmt.Fprintln(c.stderr, text.Escape(fmt.Sprintf(format, args...))) // a backlog never fails
}

// Bars returns where progress bars go, or nil unless stderr is a terminal that
// no trace is scrolling.
func (c *Console) Bars() io.Writer {
	if c.Trace.Level() != trace.Off || !IsTerminal(os.Stderr) {
		return nil
	}
	return &c.screen
}

func (c *Console) record(file *os.File) io.Writer {
	c.file = file
	c.events = newBacklog(&watched{file: file, console: c}, func(lines int) []byte {
		line, _ := json.Marshal(trace.Event{Time: time.Now(), Dir: trace.Note, Text: leftOut(lines)}) // plain fields cannot fail
		return append(line, '\n')
	})
	return c.events
}

// watched is a trace file that reports its first error.
type watched struct {
	file    *os.File
	console *Console
	once    sync.Once
}

func (w *watched) Write(p []byte) (int, error) {
	n, err := w.file.Write(p)
	if err != nil {
		w.once.Do(func() { w.console.Notef("warning: the trace file is incomplete: %v", err) })
	}
	return n, err
}

// Flush waits until the lines so far are out, unless their reader is stuck or very slow.
func (c *Console) Flush() { c.flush(resultTimeout) }

func (c *Console) flush(timeout time.Duration) {
	c.Trace.Flush()
	deadline := time.Now().Add(timeout)
	if c.events != nil {
		c.events.flush(deadline)
	}
	c.stderr.flush(deadline)
}

// Close writes what is left, and closes the trace file.
func (c *Console) Close() {
	c.flush(exitTimeout)
	if c.file != nil {
		_ = c.file.Close() // write errors were reported as they came
	}
	c.restore()
}

// IsTerminal reports whether a person is at the other end of f.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }
