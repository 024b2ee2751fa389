package main

import (
	"encoding/json"
	"errors"
	"log"
	"net"
)

// The types of a reply.
const (
	success = "SUCCESS"
	failure = "FAILURE"
)

// tuple says who a peer is and where it listens.
type tuple struct {
	Name string `json:"name"`
	IP   string `json:"ip"`
	Port int    `json:"port"`
}

func (t tuple) addr() *net.UDPAddr { return &net.UDPAddr{IP: net.ParseIP(t.IP), Port: t.Port} }

// message has the fields of every type of message. Each type uses a few of them.
type message struct {
	Type string `json:"type"`
	// Command is the type of the message that a reply answers.
	Command string `json:"command,omitempty"`
	Reason  string `json:"reason,omitempty"`

	Name      string  `json:"name,omitempty"`
	IP        string  `json:"ip,omitempty"`
	Port      int     `json:"port,omitempty"`
	NewLeader string  `json:"new_leader,omitempty"`
	Peers     []tuple `json:"peers,omitempty"`
	Peer      tuple   `json:"peer,omitzero"`

	// ID is always sent, because 0 is an id like any other.
	ID     int      `json:"id"`
	N      int      `json:"n,omitempty"`
	Left   tuple    `json:"left,omitzero"`
	Right  tuple    `json:"right,omitzero"`
	Origin tuple    `json:"origin,omitzero"`
	Key    string   `json:"key,omitempty"`
	Record []string `json:"record,omitempty"`
}

func refusal(reason string) message { return message{Type: failure, Reason: reason} }

// send puts one message in one datagram.
func send(socket *net.UDPConn, to *net.UDPAddr, m message) {
	datagram, err := json.Marshal(m)
	if err == nil {
		_, err = socket.WriteToUDP(datagram, to)
	}
	if err != nil {
		log.Printf("cannot send %s to %s: %v", m.Type, to, err)
	}
}

// receive calls handle with each message that arrives, until the socket is closed.
func receive(socket *net.UDPConn, handle func(m message, from *net.UDPAddr)) {
	buffer := make([]byte, 65536)
	for {
		size, from, err := socket.ReadFromUDP(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		var m message
		if err == nil {
			err = json.Unmarshal(buffer[:size], &m)
		}
		if err != nil {
			log.Printf("ignoring a datagram from %s: %v", from, err)
			continue
		}
		handle(m, from)
	}
}
