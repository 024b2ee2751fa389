// Package web serves HTTP for a server or a peer: the live page, the JSON API,
// health checks and metrics. It reaches records only through package client, and
// the registry only to read it. It logs nothing, so no token can reach a log.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Bounds on what a visitor can hold.
const (
	maxConnections = 512
	// maxHeaderBytes fits the longest key twice over, escaped.
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	// stallTimeout bounds the reading of a body, and each step of a stream.
	stallTimeout = 30 * time.Second
	// workTimeout bounds a request that is not a stream.
	workTimeout = time.Minute
	// closeTimeout is how long Close lets answers drain.
	closeTimeout = time.Second
)

// Site is a running HTTP server.
type Site struct {
	listener net.Listener
	addr     netip.AddrPort
	// secure, unless nil, is required of every connection.
	secure *tls.Config
	guard  guard
	routes *router
	server *http.Server
	// ctx ends when the site closes, and every request with it.
	ctx     context.Context
	stop    context.CancelFunc
	serving sync.WaitGroup
}

// bind takes the address and settles the token. Nothing is answered until serve.
func bind(addr string, secret []byte, tokenFile string) (*Site, error) {
	_, port, err := net.SplitHostPort(addr)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return nil, protocol.Failf(protocol.BadRequest, "--http takes HOST:PORT, such as 127.0.0.1:8080, not %q", addr)
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, protocol.Failf(protocol.AddressTaken, "cannot serve HTTP on %q (%v); choose another --http address", addr, cause(err))
	}
	s := &Site{listener: listener, addr: listener.Addr().(*net.TCPAddr).AddrPort()}
	if s.guard, err = newGuard(s.addr.Addr(), secret, tokenFile); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s, nil
}

func cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func (s *Site) serve(routes *router) {
	s.routes = routes
	s.server = &http.Server{
		Handler:           s.guard.screen(routes),
		BaseContext:       func(net.Listener) context.Context { return s.ctx },
		ErrorLog:          log.New(io.Discard, "", 0),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       stallTimeout,
		WriteTimeout:      workTimeout + stallTimeout,
		IdleTimeout:       stallTimeout,
	}
	listener := netutil.LimitListener(s.listener, maxConnections)
	if s.secure != nil {
		listener = tls.NewListener(listener, s.secure)
	}
	// Serve retries what can be retried, and so returns only after Close.
	s.serving.Go(func() { _ = s.server.Serve(listener) })
}

// URL is the address to open. A token that was made up is in its fragment, which
// a browser puts in no request and no Referer.
func (s *Site) URL() string {
	ip := s.addr.Addr().Unmap()
	if ip.IsUnspecified() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	scheme := "http://"
	if s.secure != nil {
		scheme = "https://"
	}
	url := scheme + netip.AddrPortFrom(ip, s.addr.Port()).String() + "/"
	if s.guard.madeUp {
		url += "#token=" + s.guard.token
	}
	return url
}

// Close ends the requests in progress, and frees the port.
func (s *Site) Close() error {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	err := s.server.Shutdown(ctx)
	if err != nil {
		err = s.server.Close()
	}
	s.serving.Wait()
	return err
}
