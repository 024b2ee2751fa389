package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	tableName = "bench"
	// countries is the size of the built-in table.
	countries = 241
)

// shape says how a DHT is run.
type shape struct {
	peers   int
	overlay ring.Overlay
	backups int
	// drop is the share of datagrams that every process loses.
	drop      float64
	encrypted bool
	durable   bool
	// maxMemory is each peer's, in bytes, or zero for no limit.
	maxMemory int
	// timing is the failure detector's, or zero for the default.
	timing protocol.Timing
}

var (
	standard   = shape{peers: 3, overlay: ring.Chord, backups: 2}
	singleCopy = shape{peers: 3, overlay: ring.Chord}
	sixOnRing  = shape{peers: 6, overlay: ring.Ring, backups: 2}
)

// dht is a dhtserver and its dhtpeers.
type dht struct {
	shape
	rig        *rig
	dir, port  string
	secretFile string
	members    []*process
}

// result is the JSON line of a command.
type result struct {
	Status  string `json:"status"`
	Records int    `json:"records"`
}

// startDHT starts the processes, and sets up a DHT with the built-in table.
func (r *rig) startDHT(s shape) (*dht, error) {
	d, err := r.startPeers(s)
	if err != nil {
		return nil, err
	}
	return d, d.setUp()
}

// startPeers starts a server, and peers that are registered and Free.
func (r *rig) startPeers(s shape) (d *dht, err error) {
	d = &dht{shape: s, rig: r}
	if d.dir, err = os.MkdirTemp(r.dir, "dht-"); err != nil {
		return nil, err
	}
	if s.encrypted {
		d.secretFile = filepath.Join(d.dir, "secret")
		p, err := r.start(nil, r.program("dhtctl"), "new-secret", d.secretFile)
		if err != nil {
			return nil, err
		}
		if err := p.wait(); err != nil {
			return nil, err
		}
	}
	err = d.startServer()
	for i := 0; i < s.peers && err == nil; i++ {
		err = d.startPeer(text.NthName(i))
	}
	return d, err
}

// flags are those that all three programs get, followed by args.
func (d *dht) flags(args ...string) []string {
	flags := []string{"--trace", "off", "--drop", fmt.Sprint(d.drop)}
	if d.encrypted {
		flags = append(flags, "--secret-file", d.secretFile)
	}
	return slices.Concat(flags, args)
}

func (d *dht) address() string { return net.JoinHostPort(loopback, d.port) }

func (d *dht) startServer() (err error) {
	d.port = freePort()
	args := d.flags("--bind", loopback, d.port)
	if t := d.timing; t != (protocol.Timing{}) {
		args = append(args, "--ping-interval", t.PingInterval.String(), "--fail-after", t.FailAfter.String())
	}
	if d.durable {
		args = append(args, "--state-dir", filepath.Join(d.dir, "server"))
	}
	p, err := d.rig.start(nil, d.rig.program("dhtserver"), args...)
	if err == nil {
		_, err = p.line()
	}
	return err
}

func (d *dht) startPeer(name ring.Name) error {
	port := freePort()
	args := d.flags("--json", "--register", fmt.Sprintf("%s,%s,%s", name, loopback, port), loopback, d.port)
	if d.durable {
		args = append(args, "--data-dir", filepath.Join(d.dir, string(name)))
	}
	if d.maxMemory > 0 {
		args = append(args, "--max-memory", fmt.Sprint(d.maxMemory))
	}
	p, err := d.rig.start(nil, d.rig.program("dhtpeer"), args...)
	if err != nil {
		return err
	}
	d.members = append(d.members, p)
	_, err = p.result()
	return err
}

func (d *dht) setUp() error {
	done, err := d.members[0].command(fmt.Sprintf("setup-dht %d --overlay %s --backups %d", d.peers, d.overlay, d.backups))
	if err == nil && done.Records != countries {
		return fmt.Errorf("%w: setup-dht stored %d records, not %d", loadgen.ErrWrongAnswer, done.Records, countries)
	}
	return err
}

// command types a line at a peer, and waits for its success.
func (p *process) command(line string) (result, error) {
	if _, err := fmt.Fprintln(p.keyboard, line); err != nil {
		return result{}, p.failure("takes no input")
	}
	return p.result()
}

func (p *process) result() (done result, err error) {
	line, err := p.line()
	if err == nil && (json.Unmarshal([]byte(line), &done) != nil || done.Status != "SUCCESS") {
		err = p.failure("did not succeed")
	}
	return done, err
}

// startCtl starts dhtctl against this DHT.
func (d *dht) startCtl(args ...string) (*process, error) {
	return d.rig.start(nil, d.rig.program("dhtctl"), append(d.flags("--server", d.address(), "--json"), args...)...)
}

// ctl runs dhtctl, and returns the time from its start to its exit.
func (d *dht) ctl(args ...string) (time.Duration, error) {
	start := time.Now()
	p, err := d.startCtl(args...)
	if err == nil {
		err = p.wait()
	}
	return time.Since(start), err
}

// dial makes a client in this process.
func (d *dht) dial(options ...client.Option) (*client.Client, error) {
	if d.encrypted {
		options = append(options, client.WithSecretFile(d.secretFile))
	}
	c, err := client.Dial(d.rig.ctx, d.address(), options...)
	if err == nil {
		d.rig.atEnd(func() { _ = c.Close() }) // nothing is in progress by then
	}
	return c, err
}

func (d *dht) table(options ...client.Option) (loadgen.Table, error) {
	c, err := d.dial(options...)
	if err != nil {
		return loadgen.Table{}, err
	}
	return loadgen.Table{Table: c.Table(tableName)}, nil
}

// verify reads all of data back through a new client.
func (d *dht) verify(data *loadgen.Data) error {
	table, err := d.table()
	if err != nil {
		return err
	}
	return loadgen.Verify(d.rig.ctx, table, data)
}
