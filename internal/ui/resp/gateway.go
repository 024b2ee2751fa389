// Package resp serves the Redis protocol, RESP2 and RESP3, from a DHT. It keeps no
// data, and reaches the DHT only through package client, so any number of gateways
// can serve the same keys. docs/redis.md lists the commands and the differences.
//
// A session carries out the commands of a pipeline together. A plain command, such as GET,
// SET or INCR, is one operation that the key's owner decides. Any other is a job: it
// waits in the queues of its keys, and then runs in a group with the jobs that waited
// beside it. The group applies them to a view of the records, commits that if no record
// has changed meanwhile, and otherwise starts over.
//
// What the commands mean is in one file for each type, each with its table of commands.
package resp

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Config sets up a gateway.
type Config struct {
	// Addr is HOST:PORT, or a port on 127.0.0.1.
	Addr string
	// TLS, unless nil, is required of every connection.
	TLS    *tls.Config
	Client *client.Client
	// Tables names the table of a database. Otherwise that of 0 is "redis", and that
	// of N "redis-N".
	Tables map[int]string
	// Caches are the databases whose tables are made caches.
	Caches []int
	// Password is required off loopback, and if the DHT is Secured by a secret.
	Password string
	Secured  bool
	// Timeout is that of the client, if it is not the default.
	Timeout time.Duration
	// Warn, unless nil, is directReply of a setting that cannot be put into effect.
	Warn func(message string)
}

// Gateway is a listening socket and its connections.
type Gateway struct {
	listener  *net.TCPListener
	tls       *tls.Config
	client    *client.Client
	databases [Databases]database
	// password is a hash, which can be compared in constant time; nil if there is none.
	password *[sha256.Size]byte
	timeout  time.Duration
	started  time.Time
	warn     func(message string)

	maxConnections      int64
	connections, lastID atomic.Int64

	commands, reads, records, smallScripts, largeScripts, unread budget
	queues                                                       queues
	scripts                                                      scripts
	stats                                                        stats
	tables                                                       shared[[]client.TableInfo]
	status                                                       shared[client.Status]
	// work is the sessions and the groups.
	work sync.WaitGroup
}

// Listen binds the address. It sends nothing to the DHT.
func Listen(cfg Config) (*Gateway, error) {
	g := &Gateway{tls: cfg.TLS, client: cfg.Client, warn: cfg.Warn, started: time.Now(), maxConnections: maxConnections}
	g.timeout = cmp.Or(cfg.Timeout, client.DefaultTimeout)
	g.commands.limit, g.reads.limit, g.records.limit = commandBudget, readBudget, recordBudget
	g.smallScripts.limit, g.largeScripts.limit, g.unread.limit = smallScriptBudget, largeScriptBudget, unreadBudget
	g.queues.byKey, g.stats.commands = map[keyID]*queue{}, make([]commandStats, len(commands))
	for n, name := range cfg.Tables {
		name = cfg.Client.Table(name).Name()
		if n < 0 || n >= Databases || name == "" || strings.HasPrefix(name, ".") {
			return nil, protocol.Failf(protocol.BadRequest, "a database is 0 to %d and a table's name, as in 1=main, not %d=%q", Databases-1, n, name)
		}
	}
	for n := range g.databases {
		g.databases[n].init(cfg.Client, n, cfg.Tables[n])
	}
	for _, n := range cfg.Caches {
		if n < 0 || n >= Databases {
			return nil, protocol.Failf(protocol.BadRequest, "--cache takes a database from 0 to %d, not %d", Databases-1, n)
		}
		g.databases[n].cache = true
	}
	if cfg.Password != "" {
		g.password = new(sha256.Sum256([]byte(cfg.Password)))
	}
	if _, err := strconv.ParseUint(cfg.Addr, 10, 16); err == nil {
		cfg.Addr = "127.0.0.1:" + cfg.Addr
	}
	addr, err := net.ResolveTCPAddr("tcp", cfg.Addr)
	switch {
	case err != nil || cfg.Addr == "":
		return nil, protocol.Failf(protocol.BadRequest, "--resp is HOST:PORT or a port, such as 127.0.0.1:6379, not %q", cfg.Addr)
	case g.password == nil && cfg.Secured:
		return nil, protocol.Failf(protocol.BadRequest, "the DHT has a secret, so its gateway needs a password too; add --password-file")
	case g.password == nil && !addr.IP.IsLoopback():
		return nil, protocol.Failf(protocol.BadRequest, "other hosts could reach %s, so it needs a password; add --password-file, or listen on 127.0.0.1", cfg.Addr)
	}
	if g.listener, err = net.ListenTCP("tcp", addr); err != nil {
		return nil, protocol.Failf(protocol.AddressTaken, "cannot listen on %s: %v; choose another --resp", cfg.Addr, errors.Unwrap(err))
	}
	return g, nil
}

// database finds a database by the number that a client gave.
func (g *Gateway) database(number string) (*database, refusal) {
	n, ok := parseInt(number)
	switch {
	case !ok:
		return nil, errNotInteger
	case n < 0 || n >= Databases:
		return nil, "ERR DB index is out of range"
	}
	return &g.databases[n], ""
}

// Addr returns where the gateway listens.
func (g *Gateway) Addr() string { return g.listener.Addr().String() }

// Serve takes connections until the context ends. Each then gets the replies to
// the commands that have begun, and Serve returns when all are closed.
func (g *Gateway) Serve(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { _ = g.listener.Close() })() // Accept reports it
	defer g.work.Wait()
	for n := range g.databases {
		if db := &g.databases[n]; db.cache {
			g.work.Go(func() { db.keepCache(ctx, g.warn) })
		}
	}
	for {
		socket, err := g.listener.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // such as too many open files, which passes
			time.Sleep(50 * time.Millisecond)
		case g.connections.Load() >= g.maxConnections:
			_, _ = socket.Write([]byte("-ERR max number of clients reached\r\n")) // it fits the empty buffer
			_ = socket.Close()
			g.stats.rejectedConnections.Add(1)
		default:
			g.connections.Add(1)
			g.work.Go(func() {
				defer g.connections.Add(-1)
				newSession(ctx, g, socket).serve()
			})
		}
	}
}
