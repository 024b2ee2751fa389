package peer

import (
	"net/netip"
	"time"

	"github.com/google/uuid"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// env is what every part has: the settings, the network, the clock and the peer's name.
type env struct {
	cfg       Config
	ep        *transport.Endpoint
	requester *requester.Requester
	metrics   Metrics
	// self is written only by membership, and timing only by serverContact.
	self   Identity
	timing protocol.Timing
	// wallOffset added to the time gives the time since 1970.
	wallOffset time.Duration
}

// Identity is who a registered peer is.
type Identity struct {
	Name  ring.Name      `cbor:"name"`
	Addr  netip.AddrPort `cbor:"addr"`
	Life  ring.Life      `cbor:"life"`
	Token uuid.UUID      `cbor:"token"`
}

// name is the peer's own, or empty.
func (e *env) name() ring.Name { return e.self.Name }

func (e *env) isSelf(m ring.Member) bool { return m.Life == e.self.Life }

// credentials carry our token only with our own name. Given any other name, the server
// explains why it refuses.
func (e *env) credentials(name ring.Name) protocol.Credentials {
	if name != e.name() {
		return protocol.Credentials{Name: name}
	}
	return protocol.Credentials{Name: name, Token: e.self.Token}
}

func (e *env) now() transport.Time { return e.ep.Now() }

// clock reads the clock of deadlines. It goes on across restarts, and within one
// run it does not follow a step of the host's wall clock.
func (e *env) clock() protocol.Millis {
	return protocol.Millis((e.wallOffset + e.now()) / time.Millisecond)
}
