package exercise

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"syscall"
)

const loopback = "127.0.0.1"

// host is a server or a peer. The checker plays all but the learner's, which has no socket here.
type host struct {
	tuple
	socket *net.UDPConn
	// replyTo is where the last datagram to this host came from.
	replyTo netip.AddrPort
	// deaf makes the trial pass over whatever else this host receives.
	deaf bool
}

func (h *host) addr() netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(loopback), h.Port)
}

func tuples(hosts []*host) (list []tuple) {
	for _, h := range hosts {
		list = append(list, h.tuple)
	}
	return list
}

// arrival is a datagram as a host's socket read it.
type arrival struct {
	to   *host
	from netip.AddrPort
	raw  []byte
}

// The program's port comes from below those that the system hands out by itself, so
// that it stays free until the program binds it. Checkers side by side start far apart.
const firstPort, lastPort = 10000, 29999

var (
	portOffset = rand.IntN(lastPort)
	portsTried atomic.Int64
)

// bind opens a socket on loopback: at a port of the group, if there is one, or else of this range.
func (t *trial) bind(first, last uint16) (*net.UDPConn, uint16, error) {
	if t.Group != 0 {
		first, last = t.Group.Ports()
	}
	count := int(last-first) + 1
	var err error
	for range count {
		var socket *net.UDPConn
		port := int(first) + (portOffset+int(portsTried.Add(1)))%count
		if socket, err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(loopback), Port: port}); err == nil {
			return socket, socket.LocalAddr().(*net.UDPAddr).AddrPort().Port(), nil
		}
	}
	return nil, 0, fmt.Errorf("the checker found no free UDP port on %s: %w", loopback, err)
}

// addLearner makes the host that the program is to be.
func (t *trial) addLearner(name string) *host {
	// A child that was forked now would hold the socket open until its exec.
	// On other systems package net takes this lock itself.
	if runtime.GOOS == "linux" {
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	socket, port, err := t.bind(firstPort, lastPort)
	t.must(err)
	t.must(socket.Close())
	t.learner = &host{tuple: tuple{name, loopback, port}}
	t.hosts = append(t.hosts, t.learner)
	return t.learner
}

// addHost makes a host that the checker plays.
func (t *trial) addHost(name string) *host {
	socket, port, err := t.bind(0, 0)
	t.must(err)
	h := &host{tuple: tuple{name, loopback, port}, socket: socket}
	t.hosts = append(t.hosts, h)
	go func() {
		buffer := make([]byte, 1<<16)
		for {
			size, from, err := socket.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			select {
			case t.arrivals <- arrival{h, from, append([]byte(nil), buffer[:size]...)}:
			case <-t.over:
				return
			}
		}
	}()
	return h
}

func (t *trial) addUser() *host { return t.addHost(t.word(4 + t.random.IntN(4))) }

func (t *trial) addUsers(count int) (users []*host) {
	for range count {
		users = append(users, t.addUser())
	}
	return users
}
