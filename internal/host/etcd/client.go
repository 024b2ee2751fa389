package etcd

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// attemptTimeout gives up on a request that went to a dead member, so that the
	// next attempt can go to another.
	attemptTimeout = time.Second
	// callTimeout covers all attempts. It outlasts an election within etcd.
	callTimeout = 5 * time.Second
	retryPause  = 100 * time.Millisecond
)

// client is a connection to etcd that can say why a call timed out.
type client struct {
	*etcd.Client
	settings
	// anonymous has no token, and carries the logins. It is nil if there is no user.
	anonymous   *etcd.Client
	lastFailure atomic.Pointer[string]
}

// dial stops when ctx ends, but the client that it returns lives until closed.
func dial(ctx context.Context, s settings) (*client, error) {
	c := &client{settings: s}
	life, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, abort)()
	// Logging in is the only request made here. etcd hashes the password slowly
	// on purpose, hence the long attempts.
	err := retry(ctx, callTimeout/2, func(context.Context) (err error) {
		if s.User != "" && c.anonymous == nil {
			if c.anonymous, err = c.connect(life, "", "", c.noteFailure); err != nil {
				return err
			}
		}
		c.Client, err = c.connect(life, s.User, s.Password, c.noteFailure, c.divertLogin)
		return err
	})
	if err != nil {
		c.close()
		return nil, c.explain(err)
	}
	return c, nil
}

func (c *client) connect(life context.Context, user, password string, interceptors ...grpc.UnaryClientInterceptor) (*etcd.Client, error) {
	return etcd.New(etcd.Config{
		Context: life, Endpoints: c.Config.Endpoints, TLS: c.tls, Username: user, Password: password,
		Logger: zap.NewNop(), DialTimeout: callTimeout / 2,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 2 * time.Second,
		DialOptions: []grpc.DialOption{
			grpc.WithNoProxy(),
			grpc.WithChainUnaryInterceptor(interceptors...),
			// gRPC's own back-off grows to minutes, far past the end of an outage.
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff:           backoff.Config{BaseDelay: retryPause, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
				MinConnectTimeout: callTimeout,
			}),
		},
	})
}

func (c *client) close() {
	for _, connection := range []*etcd.Client{c.Client, c.anonymous} {
		if connection != nil {
			_ = connection.Close()
		}
	}
}

// divertLogin sends a login without the token that it is to replace. etcd's client
// attaches its token to every call, and etcd 3.4 refuses a login that bears an expired one.
func (c *client) divertLogin(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	if _, login := request.(*etcdserverpb.AuthenticateRequest); login {
		return c.anonymous.ActiveConnection().Invoke(ctx, method, request, reply, options...)
	}
	return invoke(ctx, method, request, reply, conn, options...)
}

// noteFailure keeps gRPC's account of a failed connection, which etcd's client
// replaces with a bare "deadline exceeded".
func (c *client) noteFailure(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if err == nil {
		c.lastFailure.Store(nil)
	} else if _, detail, found := strings.Cut(status.Convert(err).Message(), "balancer error: "); found {
		c.lastFailure.Store(&detail)
	}
	return err
}

// checkAccess proves that this server may write its keys. etcd checks the rights
// for a whole transaction, even for a branch that can never be taken.
func (c *client) checkAccess(ctx context.Context) error {
	return c.explain(retry(ctx, attemptTimeout, func(ctx context.Context) error {
		_, err := c.Txn(ctx).If(etcd.Compare(etcd.Version(c.stateKey()), "<", 0)).Then(
			etcd.OpPut(c.stateKey(), ""),
			etcd.OpPut(c.electionKey()+"/0", ""),
			etcd.OpGet(c.electionKey()+"/", etcd.WithPrefix()),
		).Commit()
		return err
	}))
}

// explain adds the endpoints and the remedy to an error from etcd.
func (c *client) explain(err error) error {
	if err == nil {
		return nil
	}
	remedy := "check the endpoints and that most of etcd's members are running"
	switch {
	case errors.Is(err, rpctypes.ErrAuthFailed), errors.Is(err, rpctypes.ErrUserEmpty):
		remedy = "check the etcd user and password"
	case errors.Is(err, rpctypes.ErrInvalidAuthToken):
		remedy = "check that all of etcd's members have the same --auth-token, and that their clocks agree"
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		remedy = fmt.Sprintf("give an etcd user that may read and write the prefix %q", c.Prefix+"/")
	case errors.Is(err, rpctypes.ErrNoSpace):
		remedy = "compact and defragment etcd, disarm its alarm, and run it with --auto-compaction-retention"
	case errors.Is(err, rpctypes.ErrRequestTooLarge), status.Code(err) == codes.ResourceExhausted:
		remedy = "the registry's state must fit within etcd's --max-request-bytes"
	default:
		if detail := c.lastFailure.Load(); detail != nil {
			err = fmt.Errorf("%w (%s)", err, *detail)
			remedy = "check that etcd is running there, and whether it expects http or https"
			if c.tls != nil {
				remedy = "check that etcd serves https there, the CA file, and the client certificate"
			}
		}
	}
	return fmt.Errorf("etcd at %s: %w; %s", strings.Join(c.Config.Endpoints, ","), err, remedy)
}

// retry repeats call, which must be safe to repeat, until it succeeds, etcd
// refuses it outright, or callTimeout has passed.
func retry(ctx context.Context, perAttempt time.Duration, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for {
		attempt, cancel := context.WithTimeout(ctx, perAttempt)
		err := call(attempt)
		cancel()
		if err == nil || refused(err) || !pause(ctx, retryPause) {
			return err
		}
	}
}

// refused reports whether asking again would get the same answer.
func refused(err error) bool {
	code := status.Code(err)
	if etcdErr, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		code = etcdErr.Code()
	}
	switch code {
	case codes.InvalidArgument, codes.PermissionDenied, codes.NotFound:
		return true
	case codes.ResourceExhausted:
		return !errors.Is(err, rpctypes.ErrTooManyRequests)
	default:
		return false
	}
}

// pause waits for d and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
