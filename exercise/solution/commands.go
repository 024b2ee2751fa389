package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
)

// command carries out a typed line, and prints its result.
func (p *peer) command(line string) {
	words := strings.Fields(line)
	if len(words) == 0 {
		return
	}
	name, args := words[0], words[1:]
	var err error
	switch {
	case name == "register" && len(args) == 3:
		err = p.register(args[0], args[1], args[2])
	case p.socket == nil:
		err = errors.New("first type: register NAME IP PORT")
	case name == "setup-dht" && len(args) == 2:
		err = p.setup(args[0], args[1])
	case name == "query-dht" && len(args) >= 2:
		err = p.lookUp(args[0], strings.Join(args[1:], " "))
	case name == "leave-dht" && len(args) == 1:
		err = p.leave(args[0])
	case name == "join-dht" && len(args) == 1:
		err = p.join(args[0])
	case name == "teardown-dht" && len(args) == 1:
		err = p.teardown(args[0])
	case name == "deregister" && len(args) == 1:
		_, err = p.ask(message{Type: "deregister", Name: args[0]})
	default:
		err = errors.New("docs/exercise.md lists the commands and their arguments")
	}
	if err != nil {
		fmt.Printf("FAILURE %s: %v\n", name, err)
		return
	}
	fmt.Println("SUCCESS", name)
	if name == "deregister" {
		os.Exit(0)
	}
}

// ask sends a request to the server and waits for the reply. A FAILURE is an error.
func (p *peer) ask(request message) (message, error) {
	send(p.socket, p.server, request)
	reply := p.awaitReply(request.Type)
	if reply.Type == failure {
		return reply, errors.New(reply.Reason)
	}
	return reply, nil
}

func (p *peer) register(name, ip, port string) error {
	if p.socket != nil {
		return errors.New("this peer is registered already")
	}
	addr, err := net.ResolveUDPAddr("udp4", net.JoinHostPort(ip, port))
	if err != nil {
		return err
	}
	// The socket is opened first, because others may send to it as soon as the server knows it.
	if p.socket, err = net.ListenUDP("udp4", addr); err != nil {
		return err
	}
	// The stores of a whole file come in one burst. If the system refuses, its default stays.
	_ = p.socket.SetReadBuffer(1 << 20)
	go receive(p.socket, func(m message, _ *net.UDPAddr) { p.inbox <- m })

	p.self = tuple{name, ip, addr.Port}
	if _, err = p.ask(message{Type: "register", Name: name, IP: ip, Port: addr.Port}); err != nil {
		_ = p.socket.Close()
		p.socket = nil
	}
	return err
}

func (p *peer) setup(size, name string) error {
	n, err := strconv.Atoi(size)
	if err != nil {
		return fmt.Errorf("the size must be a number, not %q", size)
	}
	granted, err := p.ask(message{Type: "setup-dht", N: n, Name: name})
	if err != nil {
		return err
	}
	ring := granted.Peers
	p.id, p.n, p.left, p.right = 0, n, ring[n-1], ring[1]
	for i := 1; i < n; i++ {
		p.send(ring[i], message{Type: "set-id", ID: i, N: n, Left: ring[i-1], Right: ring[(i+1)%n]})
	}
	p.storeFile()
	_, err = p.ask(message{Type: "dht-complete", Name: name})
	return err
}

func (p *peer) lookUp(name, key string) error {
	entry, err := p.ask(message{Type: "query-dht", Name: name})
	if err != nil {
		return err
	}
	p.send(entry.Peer, message{Type: "query", Key: key, Origin: p.self})
	answer := p.awaitReply("query")
	if answer.Type == failure {
		return fmt.Errorf("the record for %s is not found in the DHT", key)
	}
	fmt.Println(strings.Join(answer.Record, "\n"))
	return nil
}

func (p *peer) leave(name string) error {
	if _, err := p.ask(message{Type: "leave-dht", Name: name}); err != nil {
		return err
	}
	p.deleteTables()
	p.aroundRing(message{Type: "reset-id", ID: 0, N: p.n - 1})
	p.send(p.right, message{Type: "reset-left", Left: p.left})
	p.send(p.left, message{Type: "reset-right", Right: p.right})
	return p.rebuild()
}

func (p *peer) join(name string) error {
	granted, err := p.ask(message{Type: "join-dht", Name: name})
	if err != nil {
		return err
	}
	n := len(granted.Peers)
	p.id, p.n, p.left, p.right = n-1, n, granted.Peers[n-2], granted.Peers[0]
	// The neighbours change first, so that what goes around the ring comes back to this peer.
	p.send(p.right, message{Type: "reset-left", Left: p.self})
	p.send(p.left, message{Type: "reset-right", Right: p.self})
	p.deleteTables()
	p.aroundRing(message{Type: "reset-id", ID: 0, N: n})
	return p.rebuild()
}

func (p *peer) teardown(name string) error {
	if _, err := p.ask(message{Type: "teardown-dht", Name: name}); err != nil {
		return err
	}
	p.deleteTables()
	_, err := p.ask(message{Type: "teardown-complete", Name: name})
	return err
}

// aroundRing sends a message to the right, and waits until it comes back from the left.
func (p *peer) aroundRing(m message) {
	m.Origin = p.self
	p.send(p.right, m)
	p.await(func(back message) bool { return back.Type == m.Type && back.Origin == p.self })
}

func (p *peer) deleteTables() {
	p.aroundRing(message{Type: "teardown"})
	clear(p.table[:])
}

// rebuild ends a leave or a join. In both, the right neighbour leads the new ring.
func (p *peer) rebuild() error {
	p.send(p.right, message{Type: "rebuild-dht", Origin: p.self})
	p.awaitReply("rebuild-dht")
	_, err := p.ask(message{Type: "dht-rebuilt", Name: p.self.Name, NewLeader: p.right.Name})
	return err
}
