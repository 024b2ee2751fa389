// Package shell reads a peer's commands from a terminal or a pipe, prints one
// result for each, and decides when the process ends. The protocol is the
// node's, and the wording of results is package report's.
package shell

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"

	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Config sets up a shell.
type Config struct {
	Node     *peerhost.Node
	Console  *cli.Console
	JSON     bool
	Defaults command.SetupFlags
	// Name or Register, if given, and Join take effect before the first line is read.
	Name     ring.Name
	Register *Registration
	Join     bool
	// Signals is from cli.Signals.
	Signals chan os.Signal
}

type shell struct {
	Config
	out  *report.Printer
	next func() (string, error)
	// typed is set if stdin is a person. The editor is nil unless they also see a prompt.
	typed  bool
	editor *editor
	// busy is held while a command runs and prints.
	busy sync.Mutex
}

// Run serves commands until the process should end, and returns its exit status.
// The error is that of a node which cannot go on. The caller closes the node.
func Run(cfg Config) (int, error) {
	s := &shell{Config: cfg, out: &report.Printer{Out: os.Stdout, JSON: cfg.JSON, Before: cfg.Console.Flush}}
	s.openInput()
	defer s.closeInput()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	ended := make(chan int, 1)
	go func() {
		if status, ends := s.serve(ctx); ends {
			ended <- status
		}
	}()
	select {
	case status := <-ended:
		return status, nil
	case err := <-s.Node.Failed():
		return cli.ExitFailed, err
	case signal := <-s.Signals:
		cancel()
		return s.stop(signal), nil
	}
}

func (s *shell) openInput() {
	s.next = cli.NewLines(os.Stdin).Next
	if !cli.IsTerminal(os.Stdin) {
		return
	}
	if inBackground(os.Stdin) { // reading would get the process stopped
		s.next = func() (string, error) { return "", io.EOF }
		return
	}
	s.typed = true
	if s.editor = openEditor(s.Signals); s.editor == nil {
		return
	}
	s.next = s.editor.readLine
	if cli.IsTerminal(os.Stderr) {
		s.Console.Redirect(s.editor)
	}
	if cli.IsTerminal(os.Stdout) {
		s.out.Out = s.editor
	}
	s.Console.Notef("Type help for the commands; Tab completes them.")
}

func (s *shell) closeInput() {
	if s.editor != nil {
		s.editor.close()
	}
}

// serve runs the commands of the flags and of stdin. Unless it ends the process,
// the peer goes on serving until a signal comes.
func (s *shell) serve(ctx context.Context) (status int, ends bool) {
	if a := s.firstRegistration(); a != nil {
		if r := s.execute(ctx, "register", a); r.Err != nil && !s.typed {
			return cli.ExitStatus(r.Err), true
		}
	}
	if s.Join {
		s.enlist(ctx)
	}
	for ctx.Err() == nil {
		s.Console.Flush()
		line, err := s.next()
		if err != nil && !errors.Is(err, protocol.TooLarge) {
			return s.endOfInput(err)
		}
		name, a := parse(line)
		if a == nil {
			continue
		}
		if err != nil {
			a = refusal{err}
		}
		r := s.execute(ctx, name, a)
		if last, ok := a.(ending); ok && last.ends(s, r) {
			return cli.ExitStatus(r.Err), true
		}
	}
	return cli.ExitDone, false
}

func (s *shell) endOfInput(err error) (status int, ends bool) {
	switch {
	case !s.typed:
		return cli.ExitDone, s.Node.Status().Name == ""
	case errors.Is(err, errHungUp):
		s.Signals <- syscall.SIGHUP
	default:
		s.Signals <- os.Interrupt // Ctrl-D does what Ctrl-C does
	}
	return cli.ExitDone, false
}

// execute runs a command and prints its result, unless the process is stopping.
func (s *shell) execute(ctx context.Context, name string, a action) report.Result {
	s.busy.Lock()
	defer s.busy.Unlock()
	if err := ctx.Err(); err != nil {
		return report.Failed(err)
	}
	r := a.run(ctx, s)
	s.print(name, r)
	return r
}

func (s *shell) print(name string, r report.Result) {
	_ = s.out.Print(name, r) // a peer serves the others whether or not anyone reads its results
}
