package peer

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// eventRound is how long trace events gather before they are sent.
const eventRound = 100 * time.Millisecond

// eventTap sends a digest of the trace to the server while someone watches the
// web page. One batch is on its way at a time, and meanwhile the digest goes on counting repeats.
type eventTap struct {
	*env
	contact *serverContact

	// sendAt is zero while no batch is gathering.
	sendAt  transport.Time
	sending bool
}

func (tap *eventTap) watch(watched bool) {
	switch {
	case !watched:
		tap.ep.Trace.Digest, tap.sendAt = nil, 0
	case tap.ep.Trace.Digest == nil:
		tap.ep.Trace.Digest = &trace.Digest{}
	}
}

func (tap *eventTap) advance() transport.Time {
	digest := tap.ep.Trace.Digest
	if digest.Empty() {
		return transport.Never
	}
	if tap.sendAt == 0 {
		tap.sendAt = tap.now() + eventRound
	}
	switch {
	case tap.now() < tap.sendAt:
		return tap.sendAt
	case tap.contact.serverIsSilent():
		tap.watch(false)
	case !tap.sending:
		tap.sending, tap.sendAt = true, 0
		tap.requester.Servers.Call(protocol.KindEvents, protocol.Encode(digest.Take()), 0, func([]byte, *protocol.Failure) { tap.sending = false })
	}
	return transport.Never
}
