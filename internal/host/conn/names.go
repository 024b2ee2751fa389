package conn

import (
	"cmp"
	"context"
	"iter"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// lookUpEvery is the pause between look-ups of a name that is missing, or whose
	// server has been silent for as long.
	lookUpEvery = time.Second
	// lookUpLimit keeps one stuck look-up from holding up the next.
	lookUpLimit = 10 * time.Second
)

// Names is the servers as the user named them, with their latest addresses.
type Names struct {
	servers []server
	lookUp  func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

type server struct {
	host string
	port uint16
	// ip is zero until the host has been found. literal is set if the host is one.
	ip      netip.Addr
	literal bool
}

func (s server) name() string { return net.JoinHostPort(s.host, strconv.Itoa(int(s.port))) }

func (s server) addr() netip.AddrPort {
	if !s.ip.IsValid() {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(s.ip, s.port)
}

// ParseServers reads "HOST:PORT,…". It looks nothing up.
func ParseServers(list string, group protocol.Group) (*Names, error) {
	n := &Names{lookUp: net.DefaultResolver.LookupNetIP}
	for item := range strings.SplitSeq(list, ",") {
		host, portText, err := net.SplitHostPort(strings.TrimSpace(item))
		port, portErr := strconv.ParseUint(portText, 10, 16)
		if err != nil || portErr != nil || port == 0 || host == "" {
			return nil, protocol.Failf(protocol.BadRequest, "a server is HOST:PORT, such as 127.0.0.1:1500 or [::1]:1500, not %q", item)
		}
		if err := group.Check(uint16(port)); err != nil {
			return nil, err
		}
		s := server{host: host, port: uint16(port)}
		if ip, err := netip.ParseAddr(host); err == nil {
			s.ip, s.literal = usable(ip), true
			if s.ip.Is6() && s.ip.IsLinkLocalUnicast() && udp.Zoned(s.ip).Zone() == "" {
				return nil, protocol.Failf(protocol.BadRequest, "%q needs one of this host's interfaces as its zone, as in [%s%%eth0]:%d", host, s.ip, port)
			}
		}
		if !slices.Contains(n.servers, s) {
			n.servers = append(n.servers, s)
		}
	}
	return n, nil
}

func usable(ip netip.Addr) netip.Addr {
	if ip = udp.Unzone(ip); ip.IsUnspecified() { // as the server prints it: this host
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return ip
}

// Resolve looks every name up, and fails if any is not found; that one keeps the
// address that it had. A name with addresses of both families gives its IPv4 one.
func (n *Names) Resolve(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, lookUpLimit)
	defer cancel()
	failures := make([]error, len(n.servers))
	var lookUps sync.WaitGroup
	for i := range n.servers {
		if s := &n.servers[i]; !s.literal {
			lookUps.Go(func() { failures[i] = n.resolve(ctx, s) })
		}
	}
	lookUps.Wait()
	n.leaveLoopback()
	return cmp.Or(failures...)
}

func (n *Names) resolve(ctx context.Context, s *server) error {
	ips, err := n.lookUp(ctx, "ip", s.host)
	if err != nil || len(ips) == 0 {
		return protocol.Failf(protocol.BadRequest, "cannot find the server's host %q; check its spelling, or give its IP address", s.host)
	}
	if !slices.ContainsFunc(ips, func(ip netip.Addr) bool { return usable(ip) == s.ip }) {
		s.ip = usable(ips[max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))])
	}
	return nil
}

// leaveLoopback gives this host's name the address that the other servers see. Many
// systems give their own name a loopback address, from which no order would come.
func (n *Names) leaveLoopback() {
	remote := slices.IndexFunc(n.servers, func(s server) bool { return s.ip.IsValid() && !s.ip.IsLoopback() })
	for i := range n.servers {
		if s := &n.servers[i]; remote >= 0 && !s.literal && s.ip.IsLoopback() && s.host != "localhost" {
			if ip, failure := Towards(n.servers[remote].addr()); failure == nil {
				s.ip = ip
			}
		}
	}
}

// All yields each server's name, as HOST:PORT, with its address, which is zero until it is found.
func (n *Names) All() iter.Seq2[string, netip.AddrPort] {
	return func(yield func(string, netip.AddrPort) bool) {
		for _, s := range n.servers {
			if !yield(s.name(), s.addr()) {
				return
			}
		}
	}
}

// Await returns once some server has an address, or ctx has ended. If it has to
// wait, it first tells waiting why.
func (n *Names) Await(ctx context.Context, waiting func(why error)) error {
	for first := true; ; first = false {
		err := n.Resolve(ctx)
		if len(n.Addrs()) > 0 {
			return nil
		}
		if first {
			waiting(err)
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(lookUpEvery):
		}
	}
}

// Addrs returns the addresses that have been found.
func (n *Names) Addrs() (addrs []netip.AddrPort) {
	for _, s := range n.servers {
		if addr := s.addr(); addr.IsValid() && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// Follow keeps a requester's servers where their names point, until the loop ends.
// It is called before the requester is used, and takes the names over.
func (n *Names) Follow(loop *udp.Loop, r *requester.Requester) {
	if !slices.ContainsFunc(n.servers, func(s server) bool { return !s.literal }) {
		return
	}
	names := make([]string, len(n.servers))
	for i, s := range n.servers {
		names[i] = s.name()
	}
	loop.Do(func() { r.Servers.Name(names) })
	go n.Refresh(loop, func() bool { return r.Servers.AnySilent(lookUpEvery) }, func() { r.Servers.Replace(n.Addrs()) })
}

// Refresh looks the names up again while one is not found or a server is silent, until the
// loop ends. It calls silent, and after each look-up update, inside the loop.
func (n *Names) Refresh(loop *udp.Loop, silent func() bool, update func()) {
	for {
		select {
		case <-loop.Done():
			return
		case <-time.After(lookUpEvery):
		}
		stale := slices.ContainsFunc(n.servers, func(s server) bool { return !s.ip.IsValid() })
		loop.Do(func() { stale = stale || silent() })
		if stale {
			_ = n.Resolve(context.Background()) // what is not found now is tried again
			loop.Do(update)
		}
	}
}

// Resolve turns "HOST:PORT,…" into addresses, once.
func Resolve(ctx context.Context, servers string, group protocol.Group) ([]netip.AddrPort, error) {
	names, err := ParseServers(servers, group)
	if err == nil {
		err = names.Resolve(ctx)
	}
	if err != nil {
		return nil, err
	}
	return names.Addrs(), nil
}
