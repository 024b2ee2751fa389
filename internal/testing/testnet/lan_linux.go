package testnet

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Namespace is the name of a network namespace.
type Namespace string

// Command returns argv so that it runs in the namespace, under the pid that it is started with.
func (n Namespace) Command(argv ...string) []string {
	return append([]string{"ip", "netns", "exec", string(n)}, argv...)
}

func ip(args ...string) error {
	if out, err := exec.Command("ip", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("ip %q, which needs root and iproute2: %w: %s", args, err, out)
	}
	return nil
}

// IP runs ip in the namespace.
func (n Namespace) IP(args ...string) error { return ip(append([]string{"-n", string(n)}, args...)...) }

// Inside calls open so that the sockets and processes which it makes belong to the namespace.
func (n Namespace) Inside(open func() error) error {
	runtime.LockOSThread()
	var fds [2]int
	for i, path := range []string{"/run/netns/" + string(n), "/proc/thread-self/ns/net"} {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only named
		fds[i] = int(file.Fd())
	}
	if err := unix.Setns(fds[0], unix.CLONE_NEWNET); err != nil {
		return err
	}
	err := open()
	if stuck := unix.Setns(fds[1], unix.CLONE_NEWNET); stuck != nil {
		return stuck // the thread stays locked, so that nobody else gets it
	}
	runtime.UnlockOSThread()
	return err
}

// LAN is hosts on one bridge, which has a namespace too.
type LAN struct {
	// namespaces has the bridge's first.
	namespaces []Namespace
	lines      []*Line
}

// Host is a namespace whose eth0 is on a LAN.
type Host struct {
	Namespace
	Addr string
	// Line is nil for a host that is joined straight to the bridge.
	Line *Line
}

var namespacesMade atomic.Int32

// AddNamespace adds a namespace that is joined to nothing, and goes with the LAN.
func (l *LAN) AddNamespace() (Namespace, error) {
	n := Namespace(fmt.Sprintf("ringdht-%d-%d", os.Getpid(), namespacesMade.Add(1)))
	if err := ip("netns", "add", string(n)); err != nil {
		return "", err
	}
	l.namespaces = append(l.namespaces, n)
	return n, n.IP("link", "set", "lo", "up")
}

// NewLAN makes a LAN with no hosts. It must be closed, even with an error.
func NewLAN() (*LAN, error) {
	l := &LAN{}
	bridge, err := l.AddNamespace()
	if err != nil {
		return l, err
	}
	return l, bridge.IP("link", "add", "switch", "up", "type", "bridge")
}

// AddHost adds a host at the next address of 192.0.2.0/24. With a shape, it is behind a line.
func (l *LAN) AddHost(shape *Shape) (h Host, err error) {
	bridge, port := l.namespaces[0], fmt.Sprint("port", len(l.namespaces))
	h.Addr = fmt.Sprint("192.0.2.", len(l.namespaces))
	if h.Namespace, err = l.AddNamespace(); err != nil {
		return h, err
	}
	if shape == nil {
		err = bridge.IP("link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", string(h.Namespace))
	} else if h.Line, err = newLine(h.Namespace, bridge, port, *shape); err == nil {
		l.lines = append(l.lines, h.Line)
	}
	if err != nil {
		return h, err
	}
	return h, errors.Join(
		bridge.IP("link", "set", port, "up", "master", "switch"),
		h.IP("address", "add", h.Addr+"/24", "dev", "eth0"),
		h.IP("link", "set", "eth0", "up"))
}

// Close removes the LAN and its hosts.
func (l *LAN) Close() (err error) {
	for _, line := range l.lines {
		err = errors.Join(err, line.close())
	}
	for _, n := range l.namespaces {
		err = errors.Join(err, ip("netns", "delete", string(n)))
	}
	return err
}
