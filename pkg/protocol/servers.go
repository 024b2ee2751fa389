package protocol

import "net/netip"

// This file is for servers that elect one of themselves.

// What such servers say to each other, and what an operator may ask of one.
const (
	KindAnnounce Kind = iota + 80
	KindRaft
	KindGiveUpServers
)

// Term numbers the spells of the active server. It is zero on a lone server.
type Term uint64

// ServerState is what one server knows of another.
type ServerState string

// The states of a server.
const (
	ServerActive  ServerState = "active"
	ServerStandby ServerState = "standby"
	// ServerJoining answers, but has no vote yet.
	ServerJoining ServerState = "joining"
	ServerMissing ServerState = "missing"
)

// ServerInfo is one of the servers that elect one of themselves.
type ServerInfo struct {
	// Name is HOST:PORT, as in the list that the servers were given.
	Name string `cbor:"name"`
	// Addr is zero while the name has no address.
	Addr  netip.AddrPort `cbor:"addr"`
	State ServerState    `cbor:"state"`
}

// GiveUpServers is the body of give-up-servers.
type GiveUpServers struct {
	// Names must be exactly the missing servers, each as HOST or HOST:PORT.
	Names []string `cbor:"names"`
}
