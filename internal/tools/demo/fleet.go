package demo

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// answerTimeout bounds every wait. It outlasts the peers' own timeouts, whose
	// messages say more, and leaves time to type a password for ssh.
	answerTimeout = time.Minute
	// exitTimeout is how long a keeper gets to end after its stdin has.
	exitTimeout = 10 * time.Second
	// inboxSize is far more than a process says between two commands.
	inboxSize = 64
)

// link is the way to one host's keeper.
type link struct {
	Host
	cmd    *exec.Cmd
	orders io.WriteCloser
	ready  chan struct{}
	// gone is closed when the keeper has ended. Only then may stderr be read.
	gone   chan struct{}
	stderr bytes.Buffer
}

func (l *link) lost() error {
	said := cmp.Or(strings.Join(strings.Fields(l.stderr.String()), " "), l.cmd.ProcessState.String())
	if len(l.Prefix) == 0 {
		return fmt.Errorf("the keeper of the processes ended early: %s", said)
	}
	return fmt.Errorf("lost %s, reached by %q: %s; check that this command works and that ringdht is installed there, or give --remote-dir",
		l.Addr, strings.Join(l.Prefix, " "), said)
}

// process is a dhtserver or dhtpeer on some host.
type process struct {
	name  string
	link  *link
	inbox chan note
	// lastLine is its latest line on stderr. The fleet's lock guards it.
	lastLine string
}

// fleet is the keepers and their processes.
type fleet struct {
	ctx   context.Context
	cfg   Config
	links []*link

	mu        sync.Mutex
	processes map[string]*process
	events    []trace.Event
}

func (f *fleet) connect(host Host) error {
	argv, script := host.launch(f.cfg)
	l := &link{Host: host, cmd: exec.Command(argv[0], argv[1:]...), ready: make(chan struct{}), gone: make(chan struct{})}
	reports, out := io.Pipe()
	// A prefix may leave a process behind that holds the pipes, as ssh's ControlPersist does.
	l.cmd.Stdout, l.cmd.Stderr, l.cmd.WaitDelay = out, &l.stderr, time.Second
	var err error
	if l.orders, err = l.cmd.StdinPipe(); err == nil {
		err = l.cmd.Start()
	}
	if err != nil {
		return protocol.Failf(protocol.BadRequest, "cannot run %s for the host %s: %v; check --host", argv[0], host.Addr, err)
	}
	f.links = append(f.links, l)
	go func() {
		_ = l.cmd.Wait() // lost reads the outcome
		_ = out.Close()
	}()
	go f.listen(l, reports)
	// A shell may read ahead, so no order is sent until the keeper has taken its place.
	_, _ = io.WriteString(l.orders, script)
	select {
	case <-l.ready:
		return nil
	case <-l.gone:
		return l.lost()
	case <-f.ctx.Done():
		return f.ctx.Err()
	case <-time.After(answerTimeout):
		return protocol.Failf(protocol.Timeout, "%q did not start dhtctl on %s; the prefix must pass stdin on", strings.Join(argv, " "), host.Addr)
	}
}

func (f *fleet) listen(l *link, reports io.Reader) {
	defer close(l.gone)
	ready := sync.OnceFunc(func() { close(l.ready) })
	for lines := newScanner(reports); lines.Scan(); {
		var report note
		switch {
		case json.Unmarshal(lines.Bytes(), &report) != nil: // a login script's greeting
		case report.Verb == verbReady:
			ready()
		default:
			f.deliver(report)
		}
	}
	_, _ = io.Copy(io.Discard, reports)
}

func (f *fleet) deliver(report note) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch p := f.processes[report.Name]; {
	case p == nil:
	case report.Verb == verbEvent:
		// The last line of a killed process may be cut short.
		if event := (trace.Event{}); json.Unmarshal([]byte(report.Text), &event) == nil {
			f.events = append(f.events, event)
		}
	case report.Verb == verbStderr:
		if p.lastLine = report.Text; f.cfg.Level != trace.Off {
			_, _ = fmt.Fprintln(f.cfg.Trace, report.Text)
		}
	default:
		if report.Verb == verbExit && report.Text != "" && p.lastLine != "" {
			report.Text += ", after saying: " + p.lastLine
		}
		select {
		case p.inbox <- report:
		default: // the surplus lines already waiting will fail the tour
		}
	}
}

// place puts a process on the next host in turn, without starting it.
func (f *fleet) place(name string) *process {
	f.mu.Lock()
	defer f.mu.Unlock()
	p := &process{name: name, link: f.links[len(f.processes)%len(f.links)], inbox: make(chan note, inboxSize)}
	f.processes[name] = p
	return p
}

// send ignores errors: the next await finds that the keeper has gone, and why.
func (p *process) send(order note) {
	order.Name = p.name
	_ = json.NewEncoder(p.link.orders).Encode(order)
}

func (f *fleet) start(p *process, program string, args ...string) {
	p.send(note{Verb: verbStart, Program: program, Args: append(args, f.cfg.flags()...), Events: f.cfg.TraceFile != nil})
}

// errEnded means that a process ended when it should have answered.
var errEnded = errors.New("has ended")

// await returns the text of the next report about p, which must have the wanted verb.
func (f *fleet) await(p *process, want verb) (string, error) {
	select {
	case report := <-p.inbox:
		switch report.Verb {
		case want:
			return report.Text, nil
		case verbExit:
			return "", fmt.Errorf("%s on %s %w: %s", p.name, p.link.Addr, errEnded, cmp.Or(report.Text, "exit status 0"))
		}
		return "", fmt.Errorf("%w: %s said %s unasked", ErrWrongAnswer, p.name, report.Text)
	case <-p.link.gone:
		return "", p.link.lost()
	case <-f.ctx.Done():
		return "", f.ctx.Err()
	case <-time.After(answerTimeout):
		return "", protocol.Failf(protocol.Timeout, "%s said nothing for %s; run again with --trace text to see why", p.name, answerTimeout)
	}
}

func (f *fleet) freeAddr(p *process) (netip.AddrPort, error) {
	p.send(note{Verb: verbFindPort, Text: p.link.Addr.String(), Group: f.cfg.Group})
	text, err := f.await(p, verbPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.ParseAddrPort(text)
}

// close ends every process, and then writes the trace file.
func (f *fleet) close() error {
	for _, l := range f.links {
		_ = l.orders.Close()
	}
	for _, l := range f.links {
		stuck := time.AfterFunc(exitTimeout, func() { _ = l.cmd.Process.Kill() })
		<-l.gone
		stuck.Stop()
	}
	// This order is for people. dhtctl diagram goes by cause and effect instead.
	slices.SortStableFunc(f.events, func(a, b trace.Event) int { return a.Time.Compare(b.Time) })
	for _, event := range f.events {
		if err := json.NewEncoder(f.cfg.TraceFile).Encode(event); err != nil {
			return fmt.Errorf("cannot write the trace file: %w", err)
		}
	}
	return nil
}
