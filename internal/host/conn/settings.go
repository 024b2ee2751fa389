// Package conn holds what the server, the peer and the client share on their way
// to a socket: settings, the resolving of addresses, and blocking calls into a
// running state machine. It knows no command of the protocol.
package conn

import (
	"context"
	"crypto/rand"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Network is the settings behind the flags that all three programs take.
type Network struct {
	Group  protocol.Group
	Secret []byte
	Drop   float64
	Sink   trace.Sink
	Level  trace.Level
}

// Transport returns the configuration of a new endpoint, with a fresh seed.
func (n Network) Transport() transport.Config {
	cfg := transport.Config{Secret: n.Secret, Group: n.Group, Sink: n.Sink, Level: n.Level}
	_, _ = rand.Read(cfg.Seed[:]) // never fails
	return cfg
}

// Client is what the options of package client set.
type Client struct {
	Network
	// Name labels the client's own trace.
	Name       string
	Timeout    time.Duration
	Overlay    bool
	SecretFile string
	// Loop and Requester make the client use a peer's socket instead of its own.
	Loop      *udp.Loop
	Requester *requester.Requester
}

// With is an option of package client that sets the shared flags.
func With(n Network, name string) func(*Client) {
	return func(c *Client) { c.Network, c.Name = n, name }
}

// Resolve turns "HOST:PORT,…" into addresses. A name with addresses of both
// families gives its IPv4 one.
func Resolve(ctx context.Context, servers string, group protocol.Group) ([]netip.AddrPort, error) {
	var addrs []netip.AddrPort
	for server := range strings.SplitSeq(servers, ",") {
		host, portText, err := net.SplitHostPort(strings.TrimSpace(server))
		port, portErr := strconv.ParseUint(portText, 10, 16)
		if err != nil || portErr != nil || port == 0 || host == "" {
			return nil, protocol.Failf(protocol.BadRequest, "a server is HOST:PORT, such as 127.0.0.1:1500 or [::1]:1500, not %q", server)
		}
		if err := group.Check(uint16(port)); err != nil {
			return nil, err
		}
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil || len(ips) == 0 {
			return nil, protocol.Failf(protocol.BadRequest, "cannot find the server's host %q; check its spelling, or give its IP address", host)
		}
		ip := ips[max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))].Unmap().WithZone("")
		if ip.IsUnspecified() { // as the server prints it: this host
			ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		}
		if addr := netip.AddrPortFrom(ip, uint16(port)); !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs, nil
}
