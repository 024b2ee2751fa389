// Package resp serves the Redis protocol, RESP2 and RESP3, from a DHT. It keeps no
// data, and reaches the DHT only through package client, so any number of gateways
// can serve the same keys. docs/redis.md lists the commands and the differences.
package resp

import (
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

// Limits. docs/redis.md mirrors them.
const (
	// Databases is how many numbers SELECT takes.
	Databases = 16
	// maxConnections is Redis's own default.
	maxConnections = 10_000
	// maxCommandBytes bounds one command, and all those of a transaction together.
	maxCommandBytes = 16 << 20
	maxArguments    = 1 << 18
	maxInlineBytes  = 64 << 10
	// Until it has given the password, a connection may send only small commands,
	// and not for long.
	strangerBytes, strangerArguments = 16 << 10, 10
	strangerTime, strangerGuesses    = 30 * time.Second, 10
	// maxUnreadBytes bounds one reply, and those that a client has yet to read.
	maxUnreadBytes = 64 << 20
	// maxHeldBytes bounds the large commands, transactions and unread replies of all
	// connections together.
	maxHeldBytes = 1 << 30
	// partingTime is how long a connection that is ending gets to take its replies.
	partingTime = 2 * time.Second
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
}

// Gateway is a listening socket and its connections.
type Gateway struct {
	listener  net.Listener
	databases [Databases]database
	// password is a hash, which can be compared in constant time; nil if there is none.
	password *[sha256.Size]byte
	started  time.Time

	maxConnections      int64
	connections, lastID atomic.Int64
	held                budget
}

// Listen binds the address. It sends nothing to the DHT.
func Listen(cfg Config) (*Gateway, error) {
	g := &Gateway{started: time.Now(), maxConnections: maxConnections}
	for n, name := range cfg.Tables {
		if name = cfg.Client.Table(name).Name(); n < 0 || n >= Databases || name == "" || strings.HasPrefix(name, ".") {
			return nil, protocol.Failf(protocol.BadRequest, "a database is 0 to %d and a table's name, as in 1=main, not %d=%q", Databases-1, n, name)
		}
	}
	for n := range g.databases {
		g.databases[n].init(cfg.Client, n, cfg.Tables[n])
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
	if cfg.TLS != nil {
		g.listener = tls.NewListener(g.listener, cfg.TLS)
	}
	return g, nil
}

// Addr returns where the gateway listens.
func (g *Gateway) Addr() string { return g.listener.Addr().String() }

// Serve takes connections until the context ends. Each then gets the replies to
// the commands that have begun, and Serve returns when all are closed.
func (g *Gateway) Serve(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { _ = g.listener.Close() })() // Accept reports it
	var sessions sync.WaitGroup
	defer sessions.Wait()
	for {
		socket, err := g.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // such as too many open files, which passes
			time.Sleep(50 * time.Millisecond)
		case g.connections.Load() >= g.maxConnections:
			_, _ = socket.Write([]byte("-ERR max number of clients reached\r\n")) // it fits the empty buffer
			_ = socket.Close()
		default:
			g.connections.Add(1)
			sessions.Go(func() {
				defer g.connections.Add(-1)
				newSession(ctx, g, socket).serve()
			})
		}
	}
}

// budget counts the bytes that maxHeldBytes bounds.
type budget struct{ bytes atomic.Int64 }

func (b *budget) take(n int) bool {
	if b.bytes.Add(int64(n)) > maxHeldBytes {
		b.give(n)
		return false
	}
	return true
}

func (b *budget) give(n int) { b.bytes.Add(int64(-n)) }
