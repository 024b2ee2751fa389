// Package client reads and writes a ringdht from Go.
//
// A Client is a guest: it takes no name, and is never drafted into a ring. It
// keeps the view, sends each request straight to the key's owner, and waits out
// joins, leaves and repairs. It is safe for concurrent use, and concurrent
// requests share datagrams, so a program should use one Client for everything.
package client

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/secret"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Errors to match with errors.Is. Each error is also a *protocol.Failure, with a
// sentence for the user.
const (
	// ErrNotFound means that the record, table or file does not exist: never that
	// its owner is dead, slow or moving it.
	ErrNotFound = protocol.NotFound
	// ErrUnavailable and ErrTimeout leave open whether a write happened.
	ErrUnavailable = protocol.Unavailable
	ErrTimeout     = protocol.Timeout
	// ErrBusy means that the request had no effect, and can be made again: a change
	// outlasted the timeout, or a file was replaced while it was read.
	ErrBusy       = protocol.Busy
	ErrNoDHT      = protocol.NoDHT
	ErrTooLarge   = protocol.TooLarge
	ErrFull       = protocol.Full
	ErrBadRequest = protocol.BadRequest
	ErrBadData    = protocol.BadData
	ErrBadSecret  = protocol.BadSecret
	// ErrConflict means that a write's condition does not hold, and nothing changed.
	ErrConflict = protocol.Unmet
)

// DefaultTimeout rides out a failover, and a repair that copies for a few seconds.
const DefaultTimeout = 15 * time.Second

// Option changes a setting of Dial.
type Option func(*conn.Client)

// WithSecretFile names the file with the DHT's shared secret.
func WithSecretFile(path string) Option { return func(c *conn.Client) { c.SecretFile = path } }

// WithSecret gives the DHT's shared secret, as its file has it.
func WithSecret(secret []byte) Option {
	return func(c *conn.Client) { c.SecretText = append([]byte{}, secret...) }
}

// WithLogger logs what the client does about retries, new views and moved servers, at level Debug.
func WithLogger(logger *slog.Logger) Option {
	return func(c *conn.Client) { c.Sink, c.Level = conn.LogNotes(logger) }
}

// WithTimeout sets how long one request may go without progress. A context may end
// it sooner. A load or a file is many requests, and has no limit as a whole.
func WithTimeout(d time.Duration) Option { return func(c *conn.Client) { c.Timeout = d } }

// WithOverlayRoute sends requests to a random member and from there along the
// overlay, instead of straight to the owner.
func WithOverlayRoute() Option { return func(c *conn.Client) { c.Overlay = true } }

// Client is a connection to one DHT.
type Client struct {
	loop      *udp.Loop
	requester *requester.Requester
	// shared is set if the loop belongs to a peer.
	shared  bool
	timeout time.Duration
	direct  bool
	closed  atomic.Bool
	calls   sync.Pool
	sweep   sweepState
	// writing makes large writes wait their turn.
	writing throttle
	// view is the requester's, to be read outside the loop.
	view    atomic.Pointer[ring.View]
	watched atomic.Pointer[sharedContext]
	// pending is the requester's Pending, or nil if the loop is shared.
	pending func() int
}

// Dial makes a client of the server at "HOST:PORT", or of several, joined by
// commas, of which one is active. It sends nothing until the first request.
func Dial(ctx context.Context, servers string, options ...Option) (*Client, error) {
	settings := conn.Client{Name: "client", Timeout: DefaultTimeout}
	for _, option := range options {
		option(&settings)
	}
	if settings.Timeout <= 0 {
		return nil, protocol.Failf(protocol.BadRequest, "the timeout must be positive, not %s", settings.Timeout)
	}
	c := &Client{loop: settings.Loop, requester: settings.Requester, shared: settings.Loop != nil, timeout: settings.Timeout, direct: !settings.Overlay}
	if c.shared {
		c.loop.Do(func() { c.requester.Follow(c.view.Store) })
		return c, nil
	}
	var err error
	if settings.SecretFile != "" {
		settings.Secret, err = secret.Load(settings.SecretFile)
	} else if settings.SecretText != nil {
		settings.Secret, err = secret.Parse(settings.SecretText)
	}
	if err != nil {
		return nil, protocol.AsFailure(err, protocol.BadSecret)
	}
	names, err := conn.ParseServers(servers, settings.Group)
	if err != nil {
		return nil, err
	}
	// In a container network, a host's name goes when the host does.
	if err := names.Resolve(ctx); len(names.Addrs()) == 0 {
		return nil, err
	}
	socket, err := udp.ListenAny(settings.Group)
	if err != nil {
		return nil, protocol.AsFailure(err, protocol.Unavailable)
	}
	guest := requester.NewGuest(settings.Name, settings.Transport(), names.Addrs())
	guest.Follow(c.view.Store)
	c.requester, c.loop = guest.Requester, udp.Start(socket, guest, settings.Drop)
	names.Follow(c.loop, c.requester)
	c.pending = guest.Pending
	return c, nil
}

// Close ends the requests in progress, and frees the socket.
func (c *Client) Close() error {
	if c.closed.Swap(true) || c.shared {
		return nil
	}
	c.loop.Do(func() {
		if v := c.watched.Load(); v != nil {
			v.stop()
		}
		c.requester.CancelAll(conn.Closed())
		c.requester.Endpoint().AcknowledgeNow()
	})
	c.loop.Close()
	return nil
}

// public makes the error that callers see. If the context ended the request, the
// error matches the context's too.
func public(ctx context.Context, failure *protocol.Failure) error {
	err := conn.Public(withoutAdvice(failure))
	if err != nil && ctx.Err() != nil {
		return contextError{error: err, cause: ctx.Err()}
	}
	return err
}

type contextError struct {
	error
	cause error
}

func (e contextError) Unwrap() []error { return []error{e.error, e.cause} }

// await is conn.Await for calls, which it cancels if they are not answered.
func await[Reply any](ctx context.Context, c *Client, start func(transport.Scope, transport.Done)) (Reply, *protocol.Failure) {
	scope := newScope()
	reply, failure := conn.Await(ctx, c.loop, func(done func(Reply, *protocol.Failure)) { start(scope, transport.Typed(done)) })
	if ctx.Err() != nil {
		c.loop.Do(func() { c.requester.Endpoint().Cancel(scope) })
	}
	return reply, failure
}

var scopes atomic.Uint64

// newScope sets the top bit, which keeps these scopes apart from those of a peer's changes.
func newScope() transport.Scope { return transport.Scope(1<<63 | scopes.Add(1)) }

// patiently retries a request to the server while waiting may help.
func (c *Client) patiently(ctx context.Context, try func(context.Context) *protocol.Failure) *protocol.Failure {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	failure := conn.Retry(ctx, c.requester.Transient, func() *protocol.Failure { return try(ctx) })
	if failure != nil && failure.Reason == protocol.Timeout && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		c.loop.Peek(func() { failure = c.requester.Servers.Silence() })
	}
	return failure
}

func askServer[Reply, Request any](ctx context.Context, c *Client, kind protocol.Kind, req Request) (reply Reply, failure *protocol.Failure) {
	body := protocol.Encode(req)
	failure = c.patiently(ctx, func(ctx context.Context) (failure *protocol.Failure) {
		reply, failure = await[Reply](ctx, c, func(scope transport.Scope, done transport.Done) {
			c.requester.Servers.Call(kind, body, scope, done)
		})
		return failure
	})
	return reply, failure
}

// edit asks the server something that it answers with the view, and takes that.
func edit[Request any](ctx context.Context, c *Client, kind protocol.Kind, req Request) (*ring.View, *protocol.Failure) {
	reply, failure := askServer[protocol.ViewReply](ctx, c, kind, req)
	c.loop.Do(func() { c.requester.Learn(reply.View) })
	return reply.View, failure
}

// freshView asks the server, or a member if the server is down.
func (c *Client) freshView(ctx context.Context) (view *ring.View, failure *protocol.Failure) {
	failure = c.patiently(ctx, func(ctx context.Context) (failure *protocol.Failure) {
		view, failure = conn.Await(ctx, c.loop, func(done func(*ring.View, *protocol.Failure)) {
			c.requester.Refresh(func(failure *protocol.Failure) { done(c.requester.View(), failure) })
		})
		return failure
	})
	return view, failure
}

// lookUp finds a table. Only the server can say that there is none.
func (c *Client) lookUp(ctx context.Context, name string, fresh bool) (*ring.View, *ring.Table, *protocol.Failure) {
	view := c.view.Load()
	if fresh || view == nil || view.Table(name) == nil {
		var failure *protocol.Failure
		if view, failure = c.freshView(ctx); failure != nil {
			return nil, nil, failure
		}
	}
	if view.Table(name) == nil { // the view may have come from a member that is cut off
		latest, failure := edit(ctx, c, protocol.KindGetView, protocol.RefOf(view))
		if failure != nil {
			return nil, nil, failure
		}
		if latest.Validate() == nil {
			view = latest
		}
	}
	if table := view.Table(name); table != nil {
		return view, table, nil
	}
	return view, nil, noTable(name)
}

// ensure finds a table, or makes it like this one.
func (c *Client) ensure(ctx context.Context, like ring.Table, fresh bool) (*ring.View, *ring.Table, *protocol.Failure) {
	view, table, failure := c.lookUp(ctx, like.Name, fresh)
	if failure == nil || failure.Reason != protocol.NotFound {
		return view, table, failure
	}
	if _, failure = edit(ctx, c, protocol.KindCreateTable, like); failure != nil {
		return nil, nil, failure
	}
	return c.lookUp(ctx, like.Name, false)
}

// outdated reports whether a request must be made anew, under a fresh view.
func outdated(failure *protocol.Failure) bool {
	return failure != nil && failure.Reason == protocol.Outdated
}
