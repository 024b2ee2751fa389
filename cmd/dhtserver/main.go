// Command dhtserver is the registry of a ringdht: it knows who is there, and holds no records.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/web"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var program = cli.Program{Name: "dhtserver", Variables: true, Trace: trace.Text, Help: `Run the server of a ringdht, with which peers register.

Example:

    dhtserver 1500 --http 127.0.0.1:8080

A service, which builds the DHT once three peers wait with --join:

    dhtserver 1500 --expect 3 --state-dir /var/lib/ringdht

One of three servers that elect the active one among themselves:

    dhtserver 1500 --servers a,b,c --expect 3 --state-dir /var/lib/ringdht

` + cli.VariablesHelp}

type flags struct {
	Port string `arg:"" env:"RINGDHT_PORT" help:"The UDP port to listen on; 0 picks a free one."`

	Bind         string        `placeholder:"IP" help:"Listen on this address only (default: all)."`
	StateDir     string        `placeholder:"DIR" help:"Keep the registry in DIR, across restarts."`
	Servers      []string      `placeholder:"A,B,C" help:"Be one of these servers, each HOST[:PORT], which elect the active one among themselves. It needs --state-dir."`
	Advertise    string        `placeholder:"HOST:PORT" help:"Where the others reach this server: its entry in --servers, or with --etcd, where standbys send peers."`
	PingInterval time.Duration `placeholder:"D" default:"250ms" help:"How often members ping their successors (default: ${default})."`
	FailAfter    time.Duration `placeholder:"D" default:"2s" help:"The silence after which a member counts as dead (default: ${default})."`
	cli.HTTPFlags
	cli.Flags

	First    expectFlags `embed:"" group:"Building the first DHT"`
	Failover etcdFlags   `embed:"" group:"Failover on etcd"`
}

type expectFlags struct {
	Expect  *int         `placeholder:"N" help:"Build an empty DHT once N peers wait with --join, unless there is one."`
	Overlay ring.Overlay `enum:"ring,chord," default:"" placeholder:"ring|chord" help:"How it places keys and routes requests (default: chord)."`
	Backups *int         `placeholder:"K" help:"Its copies of each record beside the owner's (default: 2)."`
}

func (f expectFlags) shape() (protocol.Shape, error) {
	if f.Expect == nil {
		if f.Overlay != "" || f.Backups != nil {
			return protocol.Shape{}, protocol.Failf(protocol.BadRequest, "--overlay and --backups describe the DHT that --expect N builds; add that, or give them to setup-dht")
		}
		return protocol.Shape{}, nil
	}
	shape := protocol.Shape{N: *f.Expect, Overlay: cmp.Or(f.Overlay, ring.Chord), Backups: *cmp.Or(f.Backups, new(protocol.DefaultBackups))}
	return shape, shape.Validate()
}

func main() {
	console := cli.NewConsole()
	err := run(console, os.Args[1:])
	if console.Close(); err != nil {
		os.Exit(program.Complain(err))
	}
}

func run(console *cli.Console, args []string) (err error) {
	var f flags
	if _, err = program.Parse(&f, args); err != nil {
		return err
	}
	cfg, err := f.config(console)
	if err != nil {
		return err
	}
	ctx := cli.Interruptible()
	if cfg.Servers != nil {
		if cfg.Places, err = f.places(ctx, cfg); err != nil {
			return err
		}
	}
	s, err := serverhost.Start(cfg)
	if err != nil {
		return err
	}
	cli.Settle()
	defer func() { err = errors.Join(err, s.Close()) }()
	ready := fmt.Sprintf("listening on %s\n", s.Addr())
	if f.HTTP != "" {
		secure, err := f.TLS()
		if err != nil {
			return err
		}
		site, err := web.Listen(f.HTTP, web.Config{TLS: secure, Server: s, Secret: cfg.Secret, TokenFile: f.HTTPTokenFile})
		if err != nil {
			return err
		}
		defer func() { _ = site.Close() }() // it holds nothing that could be lost
		ready += fmt.Sprintf("serving %s\n", site.URL())
	}
	fmt.Print(ready)
	select {
	case <-ctx.Done():
		return nil
	case err := <-s.Failed():
		return err
	}
}

func (f *flags) config(console *cli.Console) (cfg serverhost.Config, err error) {
	cfg.StateDir, cfg.Timing = f.StateDir, protocol.Timing{PingInterval: f.PingInterval, FailAfter: f.FailAfter}
	cfg.Announce = func(message string) { console.Notef("%s", message) }
	if err = cfg.Timing.Validate(); err != nil {
		return cfg, err
	}
	if cfg.Expect, err = f.First.shape(); err != nil {
		return cfg, err
	}
	if cfg.Addr, err = f.address(); err != nil {
		return cfg, err
	}
	if cfg.Election, err = f.Failover.election(f.Advertise); err != nil {
		return cfg, err
	}
	if cfg.Network, err = f.Network(console); err != nil {
		return cfg, err
	}
	switch {
	case f.Servers == nil && cfg.Election == nil && f.Advertise != "":
		err = protocol.Failf(protocol.BadRequest, "--advertise does nothing without --etcd URLS or --servers; add one, or leave it out")
	case f.Servers == nil:
	case cfg.Election != nil:
		err = protocol.Failf(protocol.BadRequest, "the servers elect among themselves or through etcd; give --servers or --etcd, not both")
	case f.StateDir == "" || cfg.Addr.Port() == 0:
		err = protocol.Failf(protocol.BadRequest, "--servers needs a --state-dir, and a port other than 0")
	default:
		cfg.Servers, err = serverhost.ParseList(f.Servers, cfg.Addr.Port(), cfg.Group)
	}
	return cfg, err
}

// places finds this server in --servers.
func (f *flags) places(ctx context.Context, cfg serverhost.Config) ([]serverhost.Place, error) {
	if f.Advertise != "" {
		self, err := serverhost.ParseList([]string{f.Advertise}, cfg.Addr.Port(), cfg.Group)
		if err == nil && !slices.Contains(cfg.Servers, self[0]) {
			err = protocol.Failf(protocol.BadRequest, "--advertise must be one of --servers, and %s is not in %s", self[0], cfg.Servers)
		}
		if err != nil {
			return nil, err
		}
		return []serverhost.Place{{Name: self[0], Bind: cfg.Addr}}, nil
	}
	hostname, _ := os.Hostname() // without one, the addresses decide
	places, err := cfg.Servers.Find(ctx, serverhost.Self{Name: hostname, Bind: cfg.Addr.Addr(), Port: cfg.Addr.Port()}, cfg.Announce)
	if err == nil && places == nil {
		err = protocol.Failf(protocol.BadRequest, "no entry of --servers %s has port %d and this host's name, %s, or one of its addresses; name its entry with --advertise",
			cfg.Servers, cfg.Addr.Port(), hostname)
	}
	return places, err
}

func (f *flags) address() (netip.AddrPort, error) {
	port, err := strconv.ParseUint(f.Port, 10, 16)
	if err != nil {
		return netip.AddrPort{}, protocol.Failf(protocol.BadRequest, "the port is a number from 0 to 65535, such as 1500, not %q", f.Port)
	}
	ip, err := conn.ParseBind(f.Bind)
	return netip.AddrPortFrom(ip, uint16(port)), err
}
