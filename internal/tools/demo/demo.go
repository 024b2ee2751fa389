// Package demo owns the scripted tour of `dhtctl demo`: it starts real dhtserver
// and dhtpeer processes, types at them, and checks every answer. It speaks to them
// through their standard streams alone, and sends no datagram itself.
//
// Each host runs a keeper (Keep), which starts that host's processes and kills them
// when its stdin ends. A pipe ends however its writer does, on every system and
// across ssh, so nothing outlives the tour.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strconv"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// ErrWrongAnswer means that a process said something other than it should have.
var ErrWrongAnswer = errors.New("wrong answer")

// Config sets up a tour.
type Config struct {
	// Dhtctl is the path of this program. dhtserver and dhtpeer are beside it, or on PATH.
	Dhtctl string
	// Hosts share the processes. With none, all run on loopback.
	Hosts []Host
	// RemoteDir is where the programs are on hosts that have a command prefix. If it
	// is empty, Dhtctl's own folder is tried there, and then PATH.
	RemoteDir string

	// Table is what the ring stores: the built-in table if it is nil, or else the file at
	// DataPath, read with these key columns. That path must hold on the leader's host too.
	Table    *dataset.Table
	DataPath string
	Keys     []string

	Overlay ring.Overlay
	Group   protocol.Group
	Drop    float64
	// SecretFile has the same path on every host.
	SecretFile string

	// Out gets the story, and Trace the messages of every process at Level.
	Out, Trace io.Writer
	Level      trace.Level
	// TraceFile, if not nil, gets the events of all processes when the tour ends.
	TraceFile io.Writer
}

// flags are passed to every process.
func (c Config) flags() []string {
	flags := []string{"--trace", string(c.Level)}
	if c.Group != 0 {
		flags = append(flags, "--group", strconv.Itoa(int(c.Group)))
	}
	if c.Drop != 0 {
		flags = append(flags, "--drop", fmt.Sprint(c.Drop))
	}
	if c.SecretFile != "" {
		flags = append(flags, "--secret-file", c.SecretFile)
	}
	return flags
}

// Run gives the tour, and returns the number of answers that it checked. When it
// returns, the processes have ended.
func Run(ctx context.Context, cfg Config) (checked int, err error) {
	cfg.Overlay, cfg.Level = cmp.Or(cfg.Overlay, ring.Ring), cmp.Or(cfg.Level, trace.Off)
	if len(cfg.Hosts) == 0 {
		cfg.Hosts = []Host{{Addr: netip.AddrFrom4([4]byte{127, 0, 0, 1})}}
	}
	if len(cfg.Hosts) > peerCount+1 {
		return 0, protocol.Failf(protocol.BadRequest, "the tour has %d processes; give at most that many hosts", peerCount+1)
	}
	t, err := newTour(ctx, cfg)
	if err != nil {
		return 0, err
	}
	err = t.run()
	err = cmp.Or(ctx.Err(), err, t.outErr) // a terminal's Ctrl-C also reaches the peers
	if closeErr := t.fleet.close(); err == nil {
		err = closeErr
	}
	return t.checked, err
}
