//go:build system && linux

package system

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// lan is network namespaces on one bridge. The bridge has a namespace too, so
// nothing leads in or out, and the machine's own network is untouched.
type lan struct {
	t      *testing.T
	bridge string
	hosts  int
}

// host is a namespace on a lan, or with no namespace, this machine's loopback.
type host struct {
	t         *testing.T
	ip, netns string
}

var namespacesMade atomic.Int32

func newNamespace(t *testing.T) string {
	name := fmt.Sprintf("ringdht-%d-%d", os.Getpid(), namespacesMade.Add(1))
	out, err := exec.Command("ip", "netns", "add", name).CombinedOutput()
	require.NoError(t, err, "this test needs root, iproute2 and nftables: %s", out)
	t.Cleanup(func() { run(t, "ip", "netns", "delete", name) })
	return name
}

func newLAN(t *testing.T) *lan {
	l := &lan{t: t, bridge: newNamespace(t)}
	run(t, "ip", "-n", l.bridge, "link", "add", "switch", "up", "type", "bridge")
	return l
}

// newHost returns loopback if l is nil.
func (l *lan) newHost() *host {
	if l == nil {
		return &host{ip: loopback}
	}
	l.hosts++
	h := &host{t: l.t, ip: fmt.Sprint("192.0.2.", l.hosts), netns: newNamespace(l.t)}
	run(l.t, "ip", "-n", l.bridge, "link", "add", fmt.Sprint("port", l.hosts), "up", "master", "switch", "type", "veth", "peer", "name", "eth0", "netns", h.netns)
	h.addAddress(h.ip)
	run(l.t, "ip", "-n", h.netns, "link", "set", "eth0", "up")
	run(l.t, "ip", "-n", h.netns, "link", "set", "lo", "up")
	return h
}

func (h *host) addAddress(ip string) {
	run(h.t, "ip", "-n", h.netns, "address", "add", ip+"/24", "dev", "eth0")
}

// command returns argv so that it runs on the host, under the pid that it is started with.
func (h *host) command(argv ...string) []string {
	if h.netns == "" {
		return argv
	}
	return append([]string{"ip", "netns", "exec", h.netns}, argv...)
}

// inside calls open so that the sockets which it makes belong to the host.
func (h *host) inside(open func()) {
	if h.netns == "" {
		open()
		return
	}
	runtime.LockOSThread()
	var fds [2]int
	for i, path := range []string{"/run/netns/" + h.netns, "/proc/thread-self/ns/net"} {
		file, err := os.Open(path)
		require.NoError(h.t, err)
		defer func() { require.NoError(h.t, file.Close()) }()
		fds[i] = int(file.Fd())
	}
	require.NoError(h.t, unix.Setns(fds[0], unix.CLONE_NEWNET))
	open()
	require.NoError(h.t, unix.Setns(fds[1], unix.CLONE_NEWNET))
	runtime.UnlockOSThread()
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
