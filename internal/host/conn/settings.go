// Package conn holds what the server, the peer and the client share on their way
// to a socket: settings, the resolving of addresses, and blocking calls into a
// running state machine. It knows no command of the protocol.
package conn

import (
	"crypto/rand"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Network is the settings behind the flags that all three programs take.
type Network struct {
	Group  protocol.Group
	Secret []byte
	Drop   float64
	Sink   trace.Sink
	Level  trace.Level
}

// Transport returns the configuration of a new endpoint, with a fresh seed.
func (n Network) Transport() transport.Config {
	cfg := transport.Config{Secret: n.Secret, Group: n.Group, Sink: n.Sink, Level: n.Level}
	_, _ = rand.Read(cfg.Seed[:]) // never fails
	return cfg
}

// Client is what the options of package client set.
type Client struct {
	Network
	// Name labels the client's own trace.
	Name       string
	Timeout    time.Duration
	Overlay    bool
	SecretFile string
	// SecretText, unless nil, stands for the contents of such a file.
	SecretText []byte
	// Loop and Requester make the client use a peer's socket instead of its own.
	Loop      *udp.Loop
	Requester *requester.Requester
}

// With is an option of package client that sets the shared flags.
func With(n Network, name string) func(*Client) {
	return func(c *Client) { c.Network, c.Name = n, name }
}
