package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/nodehost"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/internal/ui/web"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type serverCommands struct {
	Serve         serveCmd         `cmd:"" variables:"" group:"Operating" help:"Run this host of a DHT: a server, a peer and perhaps a gateway."`
	GiveUpServers giveUpServersCmd `cmd:"" group:"Operating" help:"Go on from the surviving server, when most are gone for good."`
}

type serveCmd struct {
	Hosts []string  `placeholder:"A,B,C" help:"The hosts that run a server, each as HOST[:PORT]; the same on every host. Any other host runs only a peer."`
	Dir   string    `placeholder:"DIR" help:"Keep this host's records and state in DIR."`
	Name  ring.Name `placeholder:"NAME" help:"This host's name, for its peer and to find it in --hosts (default: the system's)."`
	Resp  string    `placeholder:"ADDR" help:"Serve the Redis protocol, at HOST:PORT or at a port on 127.0.0.1."`
	gatewayFlags
	cli.HTTPFlags

	Bind         string        `placeholder:"IP" help:"Listen for UDP on this address only (default: all)."`
	Port         uint16        `placeholder:"P" help:"The peer's UDP port (default: the one after the server's)."`
	Advertise    string        `placeholder:"IP:PORT" help:"Where the others reach the peer, behind a port mapping."`
	Zone         string        `placeholder:"LABEL" help:"Hosts that may fail together share a label (default: this host's IP address)."`
	MaxMemory    cli.Size      `placeholder:"SIZE" help:"Refuse records beyond this size in all, such as 512MiB (default: what fits a cgroup's limit, if there is one)."`
	Expect       int           `placeholder:"N" help:"Build the DHT once N peers are there (default: one for each of --hosts)."`
	Backups      int           `placeholder:"K" default:"2" help:"Its copies of each record beside the owner's (default: ${default})."`
	PingInterval time.Duration `placeholder:"D" default:"250ms" help:"How often members ping their successors (default: ${default})."`
	FailAfter    time.Duration `placeholder:"D" default:"2s" help:"The silence after which a host counts as dead (default: ${default})."`
}

// Help is the longer text of dhtctl serve --help.
func (c *serveCmd) Help() string {
	return `Run the same command on each host, in any order, and after every reboot. Any one host of three may then die.

Example:

    dhtctl serve --hosts a,b,c --dir /var/lib/ringdht --resp 6379

` + cli.VariablesHelp
}

// Run serves until Ctrl-C or SIGTERM, and then hands this host's duties to the others.
func (c *serveCmd) Run(a *app) (err error) {
	cfg, err := c.config(a)
	if err != nil {
		return err
	}
	secure, err := c.TLS()
	if err != nil {
		return err
	}
	host, err := nodehost.Start(a.ctx, cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, host.Close()) }()
	welcome := c.welcome(host)
	if c.HTTP != "" {
		site, err := web.Listen(c.HTTP, web.Config{Server: host.Server, Peer: host.Peer, Secret: a.network.Secret, TokenFile: c.HTTPTokenFile, TLS: secure})
		if err != nil {
			return err
		}
		defer func() { _ = site.Close() }() // it holds nothing that could be lost
		welcome = welcome.With("url", site.URL())
		welcome.Details = append(welcome.Details, []string{"The page is at " + site.URL()})
	}
	welcome, stop, err := c.serveRedis(a, c.Resp, secure, host.Servers, welcome)
	if err != nil {
		return err
	}
	defer stop()
	cli.Settle()
	return a.serveUntilDone(welcome, host.Group)
}

func (c *serveCmd) config(a *app) (cfg nodehost.Config, err error) {
	if len(c.Hosts) == 0 || c.Dir == "" {
		return cfg, protocol.Failf(protocol.BadRequest, "serve needs --hosts and --dir, as in: dhtctl serve --hosts a,b,c --dir /var/lib/ringdht")
	}
	cfg = nodehost.Config{
		Network: a.network, Hosts: c.Hosts, Dir: c.Dir, Name: c.Name, Expect: c.Expect, Backups: c.Backups,
		Timing:   protocol.Timing{PingInterval: c.PingInterval, FailAfter: c.FailAfter},
		Peer:     peerhost.Config{Zone: c.Zone, MaxMemory: int64(c.MaxMemory), Port: c.Port, Dedicated: true, BesideGateway: c.Resp != ""},
		Announce: func(message string) { a.console.Notef("%s", message) },
	}
	if err := cmp.Or(c.checkUnused(c.Resp), cfg.Timing.Validate()); err != nil {
		return cfg, err
	}
	if cfg.Bind, err = conn.ParseBind(c.Bind); err != nil {
		return cfg, err
	}
	if cfg.Peer.Advertise, err = conn.ParseAdvertise(c.Advertise); err != nil {
		return cfg, err
	}
	if limit := nodehost.MemoryLimit(); limit > 0 && c.MaxMemory == 0 {
		cfg.Peer.MaxMemory = nodehost.MaxMemoryWithin(limit)
		a.console.Notef("this process may use %s of memory, so --max-memory is %s", text.Size(limit), text.Size(cfg.Peer.MaxMemory))
	}
	return cfg, nil
}

func (c *serveCmd) welcome(host *nodehost.Host) report.Result {
	role := "a peer"
	if server := host.Server.Name(); server != "" {
		role = fmt.Sprintf("the server %s and a peer", server)
	}
	return report.Done("%s runs %s, and keeps everything in %s", host.Name, role, c.Dir).
		With("name", host.Name).With("server", host.Server.Name()).With("servers", strings.Split(host.Servers, ","))
}

// serveRedis starts a gateway at addr, unless that is empty, and adds it to the welcome.
func (f gatewayFlags) serveRedis(a *app, addr string, secure *tls.Config, servers string, welcome report.Result) (_ report.Result, stop func(), _ error) {
	if addr == "" {
		return welcome, func() {}, nil
	}
	here := *a
	here.Server = servers
	dht, err := here.dial()
	if err != nil {
		return welcome, nil, err
	}
	bound, stopGateway, err := f.startGateway(a, addr, secure, dht)
	if err != nil {
		return welcome, nil, errors.Join(err, dht.Close())
	}
	welcome = welcome.With("resp", bound)
	welcome.Details = append(welcome.Details, []string{"Redis clients can connect to " + bound + "."})
	return welcome, func() {
		stopGateway()
		_ = dht.Close() // its requests are over
	}, nil
}

// serveUntilDone prints the welcome, and returns at Ctrl-C, at SIGTERM, or when the group fails.
func (a *app) serveUntilDone(welcome report.Result, group *nodehost.Group) error {
	if err := a.print(welcome); err != nil {
		return err
	}
	select {
	case <-a.ctx.Done():
		return nil
	case <-group.Done():
		return group.Err()
	}
}

type giveUpServersCmd struct {
	Names []string `arg:"" help:"Exactly the servers that are missing, as dhtctl status names them."`
}

// Help is the longer text of dhtctl give-up-servers --help.
func (c *giveUpServersCmd) Help() string {
	return `Without a majority of the servers, nothing is repaired. This makes the surviving one go on by itself, with its data.
Use it only if the others are gone for good. If they are merely cut off, the DHT splits, and one side's writes are lost.

Example:

    dhtctl give-up-servers b,c`
}

func (c *giveUpServersCmd) Run(a *app) error {
	names := strings.Split(strings.Join(c.Names, ","), ",")
	return a.connected(direct, func(env command.Env) error {
		if err := env.Client.GiveUpServers(a.ctx, names...); err != nil {
			return err
		}
		return a.print(report.Done("the servers go on without %s; start each anew with an empty folder", text.Join(names, " and ")).With("given_up", names))
	})
}
