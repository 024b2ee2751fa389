//go:build system && linux

package system

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testing/testnet"
)

// lan is network namespaces on one bridge.
type lan struct {
	t   *testing.T
	net *testnet.LAN
	// shape, if not nil, puts each new host behind a line.
	shape *testnet.Shape
}

// host is a namespace on a lan, or with no namespace, this machine's loopback.
type host struct {
	t         *testing.T
	ip, netns string
	line      *testnet.Line
}

func newLAN(t *testing.T) *lan {
	net, err := testnet.NewLAN()
	t.Cleanup(func() { require.NoError(t, net.Close()) })
	require.NoError(t, err)
	return &lan{t: t, net: net}
}

func (l *lan) newNamespace() string {
	n, err := l.net.AddNamespace()
	require.NoError(l.t, err)
	return string(n)
}

// newHost returns loopback if l is nil.
func (l *lan) newHost() *host {
	if l == nil {
		return &host{ip: loopback}
	}
	return l.newHostBehind(l.shape)
}

func (l *lan) newHostBehind(shape *testnet.Shape) *host {
	h, err := l.net.AddHost(shape)
	require.NoError(l.t, err)
	return &host{t: l.t, ip: h.Addr, netns: string(h.Namespace), line: h.Line}
}

func (h *host) addAddress(ip string) {
	run(h.t, "ip", "-n", h.netns, "address", "add", ip+"/24", "dev", "eth0")
}

// command returns argv so that it runs on the host, under the pid that it is started with.
func (h *host) command(argv ...string) []string {
	if h.netns == "" {
		return argv
	}
	return testnet.Namespace(h.netns).Command(argv...)
}

// inside calls open so that the sockets which it makes belong to the host.
func (h *host) inside(open func()) {
	if h.netns == "" {
		open()
		return
	}
	require.NoError(h.t, testnet.Namespace(h.netns).Inside(func() error {
		open()
		return nil
	}))
}

// cut drops the host's UDP traffic that matches: in on the way in, out on the way
// out. An empty match drops nothing. It returns the function that mends the cut.
func (h *host) cut(in, out string) (mend func()) {
	require.NotEmpty(h.t, h.netns)
	rules := "add table ip cut"
	for hook, match := range map[string]string{"input": in, "output": out} {
		if match != "" {
			rules += fmt.Sprintf("; add chain ip cut %s { type filter hook %[1]s priority 0; }; add rule ip cut %[1]s %s ip protocol udp drop", hook, match)
		}
	}
	run(h.t, h.command("nft", rules)...)
	return func() { run(h.t, h.command("nft", "delete table ip cut")...) }
}
