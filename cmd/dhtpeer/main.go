// Command dhtpeer is one peer of a ringdht, driven by commands on stdin.
package main

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"

	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/shell"
	"github.com/ringdht/ringdht/internal/ui/web"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var program = cli.Program{Name: "dhtpeer", Trace: trace.Text, Help: `Run one peer of a ringdht. It reads commands from stdin; help lists them.

Example:

    dhtpeer 127.0.0.1 1500
    > register alice 127.0.0.1 1501
    > setup-dht 3 alice

A peer that nobody types at:

    dhtpeer 127.0.0.1 1500 --register bob,127.0.0.1,1502 --join`}

type flags struct {
	ServerIP   string `arg:"" name:"server-ip" help:"The server's IP address or host name."`
	ServerPort string `arg:"" help:"The server's port."`

	JSON       bool     `help:"Print one JSON object for each command, and nothing else, on stdout."`
	Register   string   `placeholder:"NAME,IP,PORT" help:"Register at the start."`
	Join       bool     `help:"Join the DHT at the start."`
	DataDir    string   `placeholder:"DIR" help:"Keep this peer's name and records in DIR, across restarts."`
	MaxMemory  cli.Size `placeholder:"SIZE" help:"Refuse records beyond this size in all, such as 512MiB."`
	AlsoServer []string `placeholder:"HOST:PORT" help:"Another server of the same registry; repeatable."`
	cli.HTTPFlags
	cli.Flags

	Setup shell.SetupFlags `embed:"" group:"Defaults for setup-dht"`
}

func main() {
	console := cli.NewConsole()
	status, err := run(console, os.Args[1:])
	if console.Close(); err != nil {
		status = program.Complain(err)
	}
	os.Exit(status)
}

func run(console *cli.Console, args []string) (status int, err error) {
	var f flags
	if _, err = program.Parse(&f, args); err != nil {
		return 0, err
	}
	cfg := shell.Config{Console: console, JSON: f.JSON, Defaults: f.Setup, Join: f.Join}
	if cfg.Register, err = f.registration(); err != nil {
		return 0, err
	}
	network, err := f.Network(console)
	if err != nil {
		return 0, err
	}
	cfg.Node, err = peerhost.Start(context.Background(), peerhost.Config{
		Network: network, Servers: f.servers(), DataDir: f.DataDir, MaxMemory: int64(f.MaxMemory), Dedicated: true,
	})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, cfg.Node.Close()) }()
	cfg.Signals = cli.Signals()
	if self := cfg.Node.Status(); self.Name != "" {
		console.Notef("resuming as %s at %s, from %s", self.Name, self.Addr, f.DataDir)
	}
	if f.HTTP != "" {
		site, err := web.ListenPeer(f.HTTP, web.PeerConfig{Node: cfg.Node, Secret: network.Secret, TokenFile: f.HTTPTokenFile})
		if err != nil {
			return 0, err
		}
		defer func() { _ = site.Close() }() // it holds nothing that could be lost
		console.Notef("serving %s", site.URL())
	}
	return shell.Run(cfg)
}

func (f *flags) servers() string {
	first := net.JoinHostPort(strings.Trim(f.ServerIP, "[]"), f.ServerPort)
	return strings.Join(append([]string{first}, f.AlsoServer...), ",")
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
