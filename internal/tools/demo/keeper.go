package demo

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// KeeperFlag makes `dhtctl demo` call Keep.
const KeeperFlag = "--keeper"

const secretVariable = "RINGDHT_SECRET_FILE"

// verb says what an order asks for, or what a report tells.
type verb string

const (
	// Orders.
	verbFindPort verb = "find-port"
	verbStart    verb = "start"
	verbType     verb = "type"
	verbKill     verb = "kill"
	// Reports. verbExit is the last about a process, and also says why it could not start.
	verbReady  verb = "ready"
	verbPort   verb = "port"
	verbStdout verb = "stdout"
	verbStderr verb = "stderr"
	verbEvent  verb = "event"
	verbExit   verb = "exit"
)

// note is one JSON line between the tour and a keeper.
type note struct {
	Verb verb
	// Name is the process that it is about.
	Name string `json:",omitempty"`
	// Text is a line, a port, an address or an error, as the verb has it.
	Text    string         `json:",omitempty"`
	Program string         `json:",omitempty"`
	Args    []string       `json:",omitempty"`
	Events  bool           `json:",omitempty"`
	Group   protocol.Group `json:",omitempty"`
}

type child struct {
	cmd   *exec.Cmd
	stdin io.Writer
}

type keeper struct {
	// dir is tried for the programs before PATH.
	dir      string
	children map[string]child
	watchers sync.WaitGroup

	mu      sync.Mutex
	reports *json.Encoder
}

// Keep obeys a tour's orders from in, and reports to out. When in or ctx ends, it
// kills the processes that it started, and waits for them.
func Keep(ctx context.Context, dhtctl string, in io.Reader, out io.Writer) {
	k := &keeper{dir: filepath.Dir(dhtctl), children: map[string]child{}, reports: json.NewEncoder(out)}
	ctx, stop := context.WithCancel(ctx)
	defer k.watchers.Wait()
	defer stop()
	orders := make(chan note)
	go func() {
		defer stop()
		for decoder := json.NewDecoder(in); ; {
			var order note
			if decoder.Decode(&order) != nil {
				return
			}
			select {
			case orders <- order:
			case <-ctx.Done():
				return
			}
		}
	}()
	k.report(verbReady, "", "")
	for {
		select {
		case <-ctx.Done():
			return
		case order := <-orders:
			if err := k.obey(ctx, order); err != nil {
				k.report(verbExit, order.Name, err.Error())
			}
		}
	}
}

// report ignores errors: if the tour is gone, stdin ends too.
func (k *keeper) report(v verb, name, text string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	_ = k.reports.Encode(note{Verb: v, Name: name, Text: text})
}

// obey ignores errors from a process that has ended, because its watcher reports that.
func (k *keeper) obey(ctx context.Context, order note) error {
	c, started := k.children[order.Name]
	switch {
	case order.Verb == verbFindPort:
		addr, err := freeAddr(order.Text, order.Group)
		if err == nil {
			k.report(verbPort, order.Name, addr.String())
		}
		return err
	case order.Verb == verbStart:
		return k.start(ctx, order)
	case order.Verb == verbType && started:
		_, _ = fmt.Fprintln(c.stdin, order.Text)
	case order.Verb == verbKill && started:
		_ = c.cmd.Process.Kill()
	default:
		return fmt.Errorf("cannot %s; put the same version of ringdht on every host", order.Verb)
	}
	return nil
}

// freeAddr returns ip with a port that was free just now.
func freeAddr(ip string, group protocol.Group) (netip.AddrPort, error) {
	addr, err := netip.ParseAddr(ip)
	if err != nil {
		return netip.AddrPort{}, err
	}
	free, err := udp.FreeFrom(netip.AddrPortFrom(addr, 0), group)
	if err != nil {
		return free, fmt.Errorf("found no port to bind (%w); check that %s is that host's own address", err, ip)
	}
	return free, nil
}

// isSetting picks out the variables that are meant for the host's own services.
func isSetting(variable string) bool {
	return strings.HasPrefix(variable, "RINGDHT_") && !strings.HasPrefix(variable, udp.IOVariable+"=") &&
		!strings.HasPrefix(variable, "RINGDHT_SECRET_FILE=")
}

func (k *keeper) find(program string) (string, error) {
	for _, candidate := range []string{filepath.Join(k.dir, program), program} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is neither in %s nor on PATH; put it beside dhtctl, as make build and make install do", program, k.dir)
}

func (k *keeper) start(ctx context.Context, order note) error {
	path, err := k.find(order.Program)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, path, order.Args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), isSetting)
	dieWithParent(cmd)
	var events *os.File
	if order.Events {
		if events, err = os.CreateTemp("", "ringdht-demo-*.jsonl"); err != nil {
			return err
		}
		cmd.Args = append(cmd.Args, "--trace-file", events.Name())
	}
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	stderr, errErr := cmd.StderrPipe()
	if err = errors.Join(inErr, outErr, errErr); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		k.reportEvents(order.Name, events)
		return err
	}
	k.children[order.Name] = child{cmd: cmd, stdin: stdin}
	k.watchers.Go(func() {
		var streams sync.WaitGroup
		streams.Go(func() { k.relay(verbStdout, order.Name, stdout) })
		streams.Go(func() { k.relay(verbStderr, order.Name, stderr) })
		streams.Wait()
		outcome := ""
		if err := cmd.Wait(); err != nil {
			outcome = err.Error()
		}
		k.reportEvents(order.Name, events)
		k.report(verbExit, order.Name, outcome)
	})
	return nil
}

func (k *keeper) relay(v verb, name string, r io.Reader) {
	for lines := newScanner(r); lines.Scan(); {
		k.report(v, name, lines.Text())
	}
	_, _ = io.Copy(io.Discard, r) // after an overlong line, so that the process is not blocked
}

// reportEvents reports the lines of a trace file, if there is one, and removes it.
func (k *keeper) reportEvents(name string, events *os.File) {
	if events != nil {
		k.relay(verbEvent, name, events)
		_ = events.Close()
		_ = os.Remove(events.Name())
	}
}

func newScanner(r io.Reader) *bufio.Scanner {
	const maxLineBytes = 1 << 20
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLineBytes)
	return lines
}
