package serverhost

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// DefaultPort is that of an entry of the list which names none.
	DefaultPort = 1500
	// maxServers is more than is of use: every change waits for a majority of them.
	maxServers = 9
)

// List is the servers that elect one of themselves, each as HOST:PORT in lower case.
type List []string

// ParseList reads entries of the form HOST[:PORT].
func ParseList(entries []string, defaultPort uint16, group protocol.Group) (list List, _ error) {
	for _, entry := range entries {
		entry = strings.ToLower(strings.TrimSpace(entry))
		host, port, err := net.SplitHostPort(entry)
		if err != nil {
			host, port = strings.TrimSuffix(strings.TrimPrefix(entry, "["), "]"), strconv.Itoa(int(defaultPort))
		}
		ip, notIP := netip.ParseAddr(host)
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 || ip.IsUnspecified() || notIP != nil && (host == "" || strings.ContainsAny(host, " ,:/[]")) {
			return nil, protocol.Failf(protocol.BadRequest, "a server is HOST or HOST:PORT, such as node-1 or 10.0.0.1:1500, not %q", entry)
		}
		name := net.JoinHostPort(host, strconv.FormatUint(number, 10))
		if slices.Contains(list, name) {
			return nil, protocol.Failf(protocol.BadRequest, "the list names %s twice", name)
		}
		list = append(list, name)
	}
	if len(list) > maxServers {
		return nil, protocol.Failf(protocol.BadRequest, "the list has %d servers, and the limit is %d; name three or five, and the other hosts run only a peer", len(list), maxServers)
	}
	_, err := conn.ParseServers(list.String(), group)
	return list, err
}

func (l List) String() string { return strings.Join(l, ",") }

// Place is an entry of the list that may be this host.
type Place struct {
	Name string
	// Bind is where its server listens. It has no IP if all addresses will do.
	Bind netip.AddrPort
}

// Self is what a host knows of itself. Any field may be zero.
type Self struct {
	// Name is matched against the entries' hosts, and Outer against their addresses.
	Name  string
	Outer netip.Addr
	// Bind and Port rule out the entries that have another.
	Bind netip.Addr
	Port uint16
	// WasServer says that the host's folder has a server's state.
	WasServer bool
}

// bootPatience is how long a host's names and addresses may take to appear.
const bootPatience = 10 * time.Second

// Find returns the entries that this host may be: those with its name, or else those with one
// of its addresses. Where there is cause to doubt that there are none, it tells waiting, and looks again.
func (l List) Find(ctx context.Context, self Self, waiting func(message string)) ([]Place, error) {
	names, err := conn.ParseServers(l.String(), 0)
	if err != nil {
		return nil, err
	}
	for began, first := time.Now(), true; ; first = false {
		unresolved := names.Resolve(ctx)
		places := self.among(names)
		offline := !slices.ContainsFunc(conn.HostIPs(), netip.Addr.IsGlobalUnicast)
		if places != nil || unresolved == nil && !self.WasServer && (!offline || self.Bind.IsValid()) || time.Since(began) > bootPatience {
			return places, nil
		}
		if first {
			waiting("waiting: this host does not find itself in " + l.String() + " yet")
		}
		select {
		case <-ctx.Done():
			return nil, protocol.AsFailure(ctx.Err(), protocol.Timeout)
		case <-time.After(bootPatience / 20):
		}
	}
}

func (s Self) among(names *conn.Names) []Place {
	var byName, byAddress []Place
	for name, addr := range names.All() {
		host, _, _ := net.SplitHostPort(name) // the list has been checked
		ip, local := addr.Addr(), addr.IsValid() && conn.IsLocal(addr.Addr())
		place := Place{Name: name, Bind: netip.AddrPortFrom(s.Bind, portOf(name))}
		if local && !s.Bind.IsValid() && mustBind(host, ip, names) {
			place.Bind = addr
		}
		switch {
		case s.Port != 0 && s.Port != portOf(name):
		case s.isNamed(name, host):
			byName = append(byName, place)
		case local && (!s.Bind.IsValid() || s.Bind.IsUnspecified() || s.Bind == ip), ip.IsValid() && ip == s.Outer:
			byAddress = append(byAddress, place)
		}
	}
	if byName != nil {
		return byName
	}
	return byAddress
}

func (s Self) isNamed(name, host string) bool {
	own := strings.ToLower(s.Name)
	_, notIP := netip.ParseAddr(host)
	// One of the two may lack its domain.
	return own != "" && (own == name || own == host || notIP != nil && (own == conn.FirstLabel(host) || host == conn.FirstLabel(own)))
}

// mustBind reports whether a server on all addresses would speak from another than its listed
// one, by which alone the others know it. Several may share a port on loopback.
func mustBind(host string, ip netip.Addr, names *conn.Names) bool {
	if ip.IsLoopback() {
		return !conn.IsThisHost(host)
	}
	for _, other := range names.All() {
		if !other.IsValid() || other.Addr() == ip {
			continue
		}
		if source, failure := conn.Towards(other); failure == nil && source != ip {
			return true
		}
	}
	return false
}

// FirstPort returns the port of the first server.
func (l List) FirstPort() uint16 { return portOf(l[0]) }

func portOf(name string) uint16 {
	port, _ := strconv.ParseUint(name[strings.LastIndexByte(name, ':')+1:], 10, 16) // the list has been checked
	return uint16(port)
}
