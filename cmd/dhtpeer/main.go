// Command dhtpeer is one peer of a ringdht, driven by commands on stdin.
package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"strings"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/shell"
	"github.com/ringdht/ringdht/internal/ui/web"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var program = cli.Program{Name: "dhtpeer", Variables: true, Trace: trace.Text, Help: `Run one peer of a ringdht. It reads commands from stdin; help lists them.

Example:

    dhtpeer 127.0.0.1 1500
    > register alice 127.0.0.1 1501
    > setup-dht 3 alice

That needs no flags. A peer that nobody types at:

    dhtpeer 127.0.0.1:1500 --name node-1 --join --data-dir /var/lib/ringdht

` + cli.VariablesHelp}

type flags struct {
	Server     string `arg:"" optional:"" env:"RINGDHT_SERVER" help:"The server, as HOST:PORT or HOST; or several, joined by commas."`
	ServerPort string `arg:"" optional:"" help:"The server's port, after a bare HOST."`

	// The help lists the groups in this order, so what a learner needs comes first.
	JSON bool `help:"Print one JSON object for each command, and nothing else, on stdout."`
	cli.Flags

	Name          ring.Name `group:"Running unattended" placeholder:"NAME" help:"Register under this name, such as node-1, at the address by which this host reaches the server."`
	Port          uint16    `group:"Running unattended" placeholder:"P" help:"The UDP port to listen on, with --name or --advertise (default: the data folder's, else a free one)."`
	Advertise     string    `group:"Running unattended" placeholder:"IP:PORT" help:"Where the others reach this peer, behind a port mapping."`
	Zone          string    `group:"Running unattended" placeholder:"LABEL" help:"Peers that may fail together share a label (default: this peer's IP address)."`
	Register      string    `group:"Running unattended" placeholder:"NAME,IP,PORT" help:"Register at the start, at exactly this address."`
	Join          bool      `group:"Running unattended" help:"Join the DHT, as soon as there is one."`
	DataDir       string    `group:"Running unattended" placeholder:"DIR" help:"Keep this peer's name and records in DIR, across restarts."`
	MaxMemory     cli.Size  `group:"Running unattended" placeholder:"SIZE" help:"Refuse records beyond this size in all, such as 512MiB."`
	AlsoServer    []string  `group:"Running unattended" placeholder:"HOST:PORT" help:"Another server of the same registry; repeatable."`
	cli.HTTPFlags `group:"HTTP"`

	Setup command.SetupFlags `embed:"" group:"Defaults for setup-dht"`
}

func main() {
	console := cli.NewConsole()
	status, err := run(console, os.Args[1:])
	console.Close()
	if err != nil {
		status = program.Complain(err)
	}
	os.Exit(status)
}

func run(console *cli.Console, args []string) (status int, err error) {
	var f flags
	if _, err = program.Parse(&f, args); err != nil {
		return 0, err
	}
	cfg := shell.Config{Console: console, JSON: f.JSON, Defaults: f.Setup, Name: f.Name, Join: f.Join}
	if cfg.Register, err = f.registration(); err != nil {
		return 0, err
	}
	node, err := f.node(console)
	if err != nil {
		return 0, err
	}
	if cfg.Node, err = peerhost.Start(context.Background(), node); err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, cfg.Node.Close()) }()
	cfg.Signals = cli.Signals()
	cli.Settle()
	if self := cfg.Node.Status(); self.Name != "" {
		console.Notef("resuming as %s at %s, from %s", self.Name, self.Addr, f.DataDir)
	}
	if f.HTTP != "" {
		secure, err := f.TLS()
		if err != nil {
			return 0, err
		}
		site, err := web.ListenPeer(f.HTTP, web.PeerConfig{TLS: secure, Node: cfg.Node, Secret: node.Secret, TokenFile: f.HTTPTokenFile})
		if err != nil {
			return 0, err
		}
		defer func() { _ = site.Close() }() // it holds nothing that could be lost
		console.Notef("serving %s", site.URL())
	}
	return shell.Run(cfg)
}

func (f *flags) node(console *cli.Console) (cfg peerhost.Config, err error) {
	cfg = peerhost.Config{
		Servers: f.servers(), DataDir: f.DataDir, MaxMemory: int64(f.MaxMemory), Zone: f.Zone, Port: f.Port, Dedicated: true,
		AnyPort:    f.Name != "" && f.Port == 0 && f.Advertise == "",
		Unattended: f.Name != "" || f.Register != "" || f.Join,
		Announce:   func(message string) { console.Notef("%s", message) },
	}
	if f.Server == "" {
		return cfg, protocol.Failf(protocol.BadRequest, "missing <server>, such as 127.0.0.1:1500; see: dhtpeer --help")
	}
	if cfg.Advertise, err = conn.ParseAdvertise(f.Advertise); err != nil {
		return cfg, err
	}
	if err = cmp.Or(protocol.CheckZone(f.Zone), f.checkName()); err != nil {
		return cfg, err
	}
	if cfg.Network, err = f.Network(console); err != nil {
		return cfg, err
	}
	for _, port := range []uint16{f.Port, cfg.Advertise.Port()} {
		if port != 0 {
			err = cmp.Or(err, cfg.Group.Check(port))
		}
	}
	return cfg, err
}

func (f *flags) servers() string {
	first := f.Server
	if f.ServerPort != "" {
		first = net.JoinHostPort(strings.Trim(f.Server, "[]"), f.ServerPort)
	}
	return strings.Join(append([]string{first}, f.AlsoServer...), ",")
}

func (f *flags) checkName() error {
	switch {
	case f.Name != "" && f.Register != "":
		return protocol.Failf(protocol.BadRequest, "--name and --register both name this peer; give one of them")
	case f.Name != "":
		return protocol.CheckHostName(f.Name)
	case f.Port != 0 && f.Advertise == "":
		return protocol.Failf(protocol.BadRequest, "--port goes with --name or --advertise; register names its own port")
	}
	return nil
}

func (f *flags) registration() (*shell.Registration, error) {
	if f.Register == "" {
		return nil, nil
	}
	parts := strings.Split(strings.ReplaceAll(f.Register, ", ", ","), ",")
	if len(parts) != 3 {
		return nil, protocol.Failf(protocol.BadRequest, "--register is NAME,IP,PORT, such as alice,127.0.0.1,1501, not %q", f.Register)
	}
	return &shell.Registration{Name: ring.Name(parts[0]), IP: parts[1], Port: parts[2]}, nil
}
