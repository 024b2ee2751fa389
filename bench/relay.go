package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strconv"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// A bare relay is the least that a Go program can do with a datagram: one read and
// one write. A datagram starts with the loopback ports that it has yet to visit,
// the asker's last. With only the asker's port on it, the relay is an echo.

const (
	relayFlag = "relay"
	portBytes = 2
	// relayBytes holds a route, a key and a value.
	relayBytes = 256
)

var loopbackAddr = netip.MustParseAddr(loopback)

func listenLoopback() (*net.UDPConn, uint16, error) {
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopbackAddr, 0)))
	if err != nil {
		return nil, 0, err
	}
	return socket, socket.LocalAddr().(*net.UDPAddr).AddrPort().Port(), nil
}

// serveRelay prints its port, and relays until it is killed.
func serveRelay() error {
	socket, port, err := listenLoopback()
	if err != nil {
		return err
	}
	fmt.Println(port)
	for buffer := make([]byte, relayBytes); ; {
		n, _, err := socket.ReadFromUDPAddrPort(buffer)
		if err == nil && n > portBytes {
			next := netip.AddrPortFrom(loopbackAddr, binary.BigEndian.Uint16(buffer))
			_, err = socket.WriteToUDPAddrPort(buffer[portBytes:n], next)
		}
		if err != nil {
			return err
		}
	}
}

// relays is a bench.Getter, for one caller, that sends a record through a ring of
// relays and back. As in a DHT, the entry and the length of the path are random.
type relays struct {
	socket *net.UDPConn
	port   uint16
	ring   []uint16
	data   *loadgen.Data
	random *rand.Rand
	buffer [relayBytes]byte
}

func (r *rig) startRelays(n int, data *loadgen.Data) (*relays, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	c := &relays{data: data, random: rand.New(rand.NewPCG(1, 1))}
	for range n {
		p, err := r.start(nil, self, "-"+relayFlag)
		if err != nil {
			return nil, err
		}
		line, err := p.line()
		if err != nil {
			return nil, err
		}
		port, err := strconv.ParseUint(line, 10, 16)
		if err != nil {
			return nil, err
		}
		c.ring = append(c.ring, uint16(port))
	}
	if c.socket, c.port, err = listenLoopback(); err != nil {
		return nil, err
	}
	r.atEnd(func() { _ = c.socket.Close() }) // nothing is in progress by then
	return c, nil
}

// time measures for a while. One deadline covers the whole run, since one for each
// request would slow the baseline.
func (c *relays) time(ctx context.Context, duration time.Duration) (loadgen.Timings, error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(duration + 5*time.Second)); err != nil {
		return nil, err
	}
	return loadgen.Latency(ctx, c, c.data, loadgen.Plan{Callers: 1, Duration: duration})
}

func (c *relays) Get(_ context.Context, key string) (loadgen.Answer, error) {
	i, ok := c.data.Index(key)
	if !ok {
		return loadgen.Answer{}, nil
	}
	entry, hops := c.random.IntN(len(c.ring)), c.random.IntN(len(c.ring))
	datagram := c.buffer[:0]
	for hop := range hops {
		datagram = binary.BigEndian.AppendUint16(datagram, c.ring[(entry+1+hop)%len(c.ring)])
	}
	datagram = append(append(binary.BigEndian.AppendUint16(datagram, c.port), key...), c.data.Value(i)...)
	if _, err := c.socket.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(loopbackAddr, c.ring[entry])); err != nil {
		return loadgen.Answer{}, err
	}
	clear(datagram)
	n, _, err := c.socket.ReadFromUDPAddrPort(c.buffer[:])
	if err != nil || n < len(key) {
		return loadgen.Answer{}, err
	}
	return loadgen.Answer{Value: string(c.buffer[len(key):n]), Hops: hops}, nil
}
