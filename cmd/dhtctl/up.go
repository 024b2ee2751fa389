package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/internal/ui/web"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// upServer is the default of --server, where other commands look unless told.
	upServer = "127.0.0.1:1500"
	upHTTP   = "127.0.0.1:8080"
	anyPort  = "127.0.0.1:0"
)

type upCmd struct {
	N             int    `arg:"" optional:"" default:"5" help:"How many peers (default: ${default})."`
	DataDir       string `placeholder:"DIR" help:"Keep everything in DIR, and go on from there at the next start."`
	HTTP          string `name:"http" placeholder:"ADDR" help:"Where to serve the page (default: 127.0.0.1:8080, or a free port if that is taken)."`
	HTTPTokenFile string `name:"http-token-file" placeholder:"F" help:"The token that the page and the API ask for."`
	Resp          string `placeholder:"ADDR" help:"Also serve the Redis protocol, at HOST:PORT or at a port on 127.0.0.1."`
	gatewayFlags
	cli.TLSFlags
	command.SetupFlags
}

// Help is the longer text of dhtctl up --help.
func (c *upCmd) Help() string {
	return `Starts a server at --server, N peers, the built-in country table and a live web page, all in this process. Nothing is kept without --data-dir.

Example:

    dhtctl up 8 --overlay chord
    dhtctl up --data towns.csv --data-dir ring
    dhtctl up --server 127.0.0.1:0    # a second cluster, on a free port`
}

// Run serves until Ctrl-C or SIGTERM, which is its normal end.
func (c *upCmd) Run(a *app) (err error) {
	if err := c.checkUnused(c.Resp); err != nil {
		return err
	}
	secure, err := c.TLS()
	if err != nil {
		return err
	}
	local, err := c.start(a)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, local.Close()) }()
	site, err := c.listen(a, local, secure)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, site.Close()) }()
	welcome := c.welcome(a, local.Addr(), site.URL(), local.View(), local.Resumed)
	welcome, stop, err := c.serveRedis(a, c.Resp, secure, local.Addr(), welcome)
	if err != nil {
		return err
	}
	defer stop()
	return a.serveUntilDone(welcome, local.Group)
}

func (c *upCmd) start(a *app) (*up.Cluster, error) {
	shape := c.Shape(c.N)
	if c.N < 2 || c.N > shape.Overlay.MaxMembers() {
		return nil, protocol.Failf(protocol.BadRequest, "a DHT on %s starts with 2 to %d peers, not %d", shape.Overlay, shape.Overlay.MaxMembers(), c.N)
	}
	addr, err := upAddress(a)
	if err != nil {
		return nil, err
	}
	file, err := c.Read(a.ctx, a.env())
	if err != nil {
		return nil, err
	}
	defer file.Close()
	local, err := up.Start(a.ctx, up.Config{
		Server: serverhost.Config{Network: a.network, Addr: addr, Announce: func(message string) { a.console.Notef("%s", message) }},
		Peers:  c.N, Overlay: shape.Overlay, Backups: shape.Backups, Table: file.Table, Empty: c.Empty, DataDir: c.DataDir,
	})
	if err == nil && local.Resumed && c.Data != "" {
		a.console.Notef("%s holds a DHT already, so %s is not loaded again; dhtctl load does that", c.DataDir, c.Data)
	}
	if errors.Is(err, protocol.AddressTaken) && !canBind(addr) {
		// Moving to another port unasked would leave plain dhtctl writing to whatever holds this one.
		return nil, protocol.Failf(protocol.AddressTaken,
			"cannot listen on %s, which another dhtctl up or dhtserver may hold; stop that, or take a free port with --server %s", addr, anyPort)
	}
	return local, err
}

func canBind(addr netip.AddrPort) bool {
	socket, err := udp.Listen(addr)
	return err == nil && socket.Close() == nil
}

// upAddress is where the server listens. The default port is group 1's first,
// so another group gets its own first port.
func upAddress(a *app) (netip.AddrPort, error) {
	group := a.network.Group
	addr, err := netip.ParseAddrPort(a.Server)
	switch {
	case err != nil:
		var addrs []netip.AddrPort
		if addrs, err = conn.Resolve(a.ctx, a.Server, group); len(addrs) == 1 {
			addr = addrs[0]
		}
	case a.Server == upServer && !group.Allows(addr.Port()):
		first, _ := group.Ports()
		addr = netip.AddrPortFrom(addr.Addr(), first)
	case addr.Port() == 0 && group != 0:
		var port uint16
		port, err = udp.FreePort(group)
		addr = netip.AddrPortFrom(addr.Addr(), port)
	}
	if err == nil && (!addr.Addr().Is4() || !addr.Addr().IsLoopback()) {
		err = protocol.Failf(protocol.BadRequest, "up runs on this machine alone, so --server (or RINGDHT_SERVER) must be one address such as %s, not %q; "+
			"for a ring across hosts, use dhtctl serve", upServer, a.Server)
	}
	return addr, err
}

func (c *upCmd) listen(a *app, local *up.Cluster, secure *tls.Config) (*web.Site, error) {
	cfg := web.Config{Server: local.Server, Secret: a.network.Secret, TokenFile: c.HTTPTokenFile, Controls: local, TLS: secure}
	site, err := web.Listen(cmp.Or(c.HTTP, upHTTP), cfg)
	if c.HTTP == "" && errors.Is(err, protocol.AddressTaken) {
		a.console.Notef("%s is taken, so the page is on another port", upHTTP)
		return web.Listen(anyPort, cfg)
	}
	return site, err
}

// welcome suggests commands that work as they stand in another terminal.
func (c *upCmd) welcome(a *app, addr, url string, view *ring.View, resumed bool) report.Result {
	kept, first, second := "nothing is kept", "get Aruba", "find island"
	if c.DataDir != "" {
		kept = "everything is kept in " + c.DataDir
	}
	switch {
	case view.Table(protocol.MainTable) == nil:
		first, second = "tables", "load FILE.csv"
	case c.Data != "" || resumed:
		first, second = "tables", "ls "+string(view.Members[0].Name)
	}
	ctl := "dhtctl"
	if addr != upServer {
		ctl += " --server " + addr
	}
	if a.network.Group != 0 {
		ctl += fmt.Sprintf(" --group %d", int(a.network.Group))
	}
	if a.SecretFile != "" {
		ctl += " --secret-file '" + strings.ReplaceAll(a.SecretFile, "'", `'\''`) + "'"
	}
	r := report.Done("%d peers on %s, with the server at %s; Ctrl-C stops them, and %s", view.Size(), view.Overlay, addr, kept)
	r.Details = [][]string{
		{"Watch the ring, and add or kill peers:"},
		{"  " + url},
		{"Try these in another terminal:"},
		{"  " + ctl + " " + first},
		{"  " + ctl + " " + second},
		{"  " + ctl + " --table notes put greeting value=hello"},
		{"  " + ctl + " status"},
	}
	return r.With("server", addr).With("url", url).With("n", view.Size()).With("overlay", view.Overlay)
}
