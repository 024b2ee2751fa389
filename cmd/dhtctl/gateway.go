package main

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/internal/ui/resp"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// gatewayFlags go with --resp, in every command that can run a gateway.
type gatewayFlags struct {
	Cache        []int    `placeholder:"N" help:"Make the table of Redis database N a cache, which gives up little-used keys when room runs out. Repeat it for more."`
	DB           []string `name:"db" sep:"none" placeholder:"N=TABLE" help:"Serve this table as Redis database N; a CSV table is shown as hashes. Repeat it for more."`
	PasswordFile string   `placeholder:"F" help:"The password that Redis clients must give. Required off loopback, and with a secret."`
}

type gatewayCmd struct {
	Resp string `required:"" placeholder:"ADDR" help:"Where to listen: HOST:PORT, or a port on 127.0.0.1."`
	gatewayFlags
	cli.TLSFlags
}

// Help is the longer text of dhtctl gateway --help.
func (c *gatewayCmd) Help() string {
	return `Lets Redis clients use the DHT. It keeps nothing itself, so one can run beside each application.

Example:

    dhtctl gateway --resp 6379 --db 1=main    # then, in another terminal:
    redis-cli set greeting hello ex 60
    redis-cli -n 1 hgetall Aruba`
}

// Run serves until Ctrl-C or SIGTERM, which is its normal end.
func (c *gatewayCmd) Run(a *app) error {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400) // as a rule its heap is a few megabytes, and all garbage
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(resp.MemoryLimit)
	}
	if os.Getenv("GOMAXPROCS") == "" {
		// It runs beside an application. On processors that are busy anyway, more threads
		// only hand requests to each other, and send them in smaller batches.
		runtime.GOMAXPROCS(max(1, runtime.GOMAXPROCS(0)/2))
	}
	secure, err := c.TLS()
	if err != nil {
		return err
	}
	return a.connected(direct, func(env command.Env) error {
		g, err := c.open(a, c.Resp, secure, env.Client)
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(a.ctx)
		defer stop()
		if err = a.print(report.Done("serving the Redis protocol at %s; Ctrl-C stops it", g.Addr()).With("address", g.Addr())); err != nil {
			stop()
		}
		var checking sync.WaitGroup
		checking.Go(func() { warnOfSecret(ctx, env) })
		g.Serve(ctx)
		checking.Wait()
		return err
	})
}

// warnOfSecret tells of the one fault that does not pass. A gateway may start before its DHT.
func warnOfSecret(ctx context.Context, env command.Env) {
	if _, err := env.Client.Status(ctx); errors.Is(err, client.ErrBadSecret) {
		env.Notef("warning: no key can be served: %s", protocol.AsFailure(err, protocol.BadSecret).Message)
	}
}

// checkUnused refuses the flags if no gateway is to run.
func (f gatewayFlags) checkUnused(addr string) error {
	if addr == "" && (f.DB != nil || f.Cache != nil || f.PasswordFile != "") {
		return protocol.Failf(protocol.BadRequest, "--db, --cache and --password-file do nothing without --resp ADDR; add it, or leave them out")
	}
	return nil
}

// startGateway runs a gateway beside the other work of a process, until stop is called.
// The client should be on the direct route, and stay open until then.
func (f gatewayFlags) startGateway(a *app, addr string, secure *tls.Config, c *client.Client) (bound string, stop func(), _ error) {
	g, err := f.open(a, addr, secure, c)
	if err != nil {
		return "", nil, err
	}
	ctx, cancel := context.WithCancel(a.ctx)
	var serving sync.WaitGroup
	serving.Go(func() { g.Serve(ctx) })
	return g.Addr(), func() {
		cancel()
		serving.Wait()
	}, nil
}

func (f gatewayFlags) open(a *app, addr string, secure *tls.Config, c *client.Client) (_ *resp.Gateway, err error) {
	cfg := resp.Config{Addr: addr, TLS: secure, Client: c, Caches: f.Cache, Tables: map[int]string{}, Secured: len(a.network.Secret) > 0}
	cfg.Timeout = a.Timeout
	cfg.Warn = func(message string) { a.console.Notef("warning: %s", message) }
	for _, pair := range f.DB {
		number, table, ok := strings.Cut(pair, "=")
		n, err := strconv.Atoi(number)
		if !ok || err != nil {
			return nil, protocol.Failf(protocol.BadRequest, "--db is N=TABLE, such as 1=main, not %q", cli.Clip(pair, 60))
		}
		if _, twice := cfg.Tables[n]; twice {
			return nil, protocol.Failf(protocol.BadRequest, "--db gives database %d twice", n)
		}
		cfg.Tables[n] = table
	}
	if f.PasswordFile != "" {
		if cfg.Password, err = readPassword(f.PasswordFile); err != nil {
			return nil, err
		}
		if cfg.Password == string(a.network.Secret) {
			return nil, protocol.Failf(protocol.BadRequest, "the password is the DHT's secret, which Redis clients must not have, and may send in the clear; make another with: dhtctl new-secret FILE")
		}
	}
	return resp.Listen(cfg)
}

// readPassword takes any one line, as Redis does: applications have their passwords already.
func readPassword(path string) (string, error) {
	const limit = 1 << 10
	file, err := os.Open(path)
	var data []byte
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(file, limit+1))
		err = errors.Join(err, file.Close())
	}
	password := strings.TrimSpace(strings.TrimPrefix(string(data), "\uFEFF"))
	switch {
	case err != nil:
		return "", protocol.Failf(protocol.BadRequest, "cannot read the password: %v", err)
	case password == "" || len(data) > limit || strings.ContainsAny(password, "\r\n"):
		return "", protocol.Failf(protocol.BadRequest, "%q must hold a password, on one line of at most %d bytes; make one with: dhtctl new-secret FILE", path, limit)
	}
	return password, nil
}
