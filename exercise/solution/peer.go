package main

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"fmt"
	"log"
	"net"
	"os"
	"time"
)

const (
	tableSize = 353
	// keyField is the index of the Long Name in a record.
	keyField = 3
	// replyTimeout is generous, because nothing is ever sent a second time.
	replyTimeout = 30 * time.Second
)

// peer is one user. Only the main goroutine touches it. Two others wait for the
// keyboard and for the socket, and pass on what they get through channels.
type peer struct {
	server *net.UDPAddr
	self   tuple
	socket *net.UDPConn
	inbox  chan message

	id, n       int
	left, right tuple
	// table has a list of records at each position, because keys collide.
	table [tableSize][][]string
}

func runPeer(serverIP, serverPort string) error {
	server, err := net.ResolveUDPAddr("udp4", net.JoinHostPort(serverIP, serverPort))
	if err != nil {
		return err
	}
	p := peer{server: server, inbox: make(chan message, 1024)}
	typed := make(chan string)
	go func() {
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			typed <- lines.Text()
		}
	}()
	for {
		select {
		case line := <-typed:
			p.command(line)
		case m := <-p.inbox:
			p.handle(m)
		}
	}
}

func (p *peer) send(to tuple, m message) { send(p.socket, to.addr(), m) }

// await returns the first message that is wanted, and serves the ring until it comes.
func (p *peer) await(wanted func(message) bool) message {
	timeout := time.After(replyTimeout)
	for {
		select {
		case m := <-p.inbox:
			if wanted(m) {
				return m
			}
			p.handle(m)
		case <-timeout:
			log.Fatalf("no answer came in %v; check that the server and every member are running", replyTimeout)
		}
	}
}

func (p *peer) awaitReply(command string) message {
	return p.await(func(m message) bool { return m.Command == command })
}

// handle acts on a message from another peer.
func (p *peer) handle(m message) {
	log.Printf("received %s", m.Type)
	switch m.Type {
	case "set-id":
		p.id, p.n, p.left, p.right = m.ID, m.N, m.Left, m.Right
	case "store":
		p.store(m.Record)
	case "query":
		p.query(m)
	case "teardown":
		clear(p.table[:])
		p.send(p.right, m)
	case "reset-id":
		p.id, p.n = m.ID, m.N
		p.send(p.right, message{Type: "reset-id", ID: p.id + 1, N: p.n, Origin: m.Origin})
	case "reset-left":
		p.left = m.Left
	case "reset-right":
		p.right = m.Right
	case "rebuild-dht":
		p.storeFile()
		p.send(m.Origin, message{Type: success, Command: "rebuild-dht"})
	}
}

func position(key string) int {
	sum := 0
	for _, character := range key {
		sum += int(character)
	}
	return sum % tableSize
}

func (p *peer) owns(key string) bool { return position(key)%p.n == p.id }

func (p *peer) store(record []string) {
	if p.n == 0 || len(record) <= keyField {
		log.Print("ignoring a store: it has no key, or this peer has no id")
		return
	}
	if !p.owns(record[keyField]) {
		p.send(p.right, message{Type: "store", Record: record})
		return
	}
	pos := position(record[keyField])
	p.table[pos] = append(p.table[pos], record)
}

func (p *peer) query(m message) {
	if p.n > 0 && !p.owns(m.Key) {
		p.send(p.right, m)
		return
	}
	reply := message{Type: failure, Command: "query"}
	for _, record := range p.table[position(m.Key)] {
		if record[keyField] == m.Key {
			reply.Type, reply.Record = success, record
		}
	}
	p.send(m.Origin, reply)
}

// storeFile sends every record of the data file on its way to its owner.
func (p *peer) storeFile() {
	records, err := readRecords(cmp.Or(os.Getenv("STATS_COUNTRY"), "StatsCountry.csv"))
	if err != nil {
		log.Fatalf("%v; set STATS_COUNTRY to the path of the data file", err)
	}
	for _, record := range records {
		p.store(record)
	}
}

func readRecords(path string) ([][]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	lines := csv.NewReader(file)
	if _, err := lines.Read(); err != nil { // the first line names the columns
		return nil, fmt.Errorf("%s has no header: %w", path, err)
	}
	return lines.ReadAll()
}
