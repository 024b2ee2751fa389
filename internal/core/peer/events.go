package peer

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// A peer sends at most eventsPerRound trace events in each eventRound.
const (
	eventsPerRound = 40
	eventRound     = 100 * time.Millisecond
)

// eventTap sends the trace to the server while someone watches the web page.
type eventTap struct {
	watched bool
	events  []trace.Event
	sendAt  transport.Time
}

func (tap *eventTap) watch(p *Peer, watched bool) {
	if watched != tap.watched {
		tap.watched, tap.events = watched, nil
		tap.open(p)
	}
}

// open starts a round. A full round closes the tap, so excess events cost nothing.
func (tap *eventTap) open(p *Peer) {
	p.ep.Trace.Tap = nil
	if !tap.watched {
		return
	}
	p.ep.Trace.Tap = func(e trace.Event) {
		if tap.events = append(tap.events, e); len(tap.events) == 1 {
			tap.sendAt = p.now() + eventRound
		}
		if len(tap.events) >= eventsPerRound {
			p.ep.Trace.Tap = nil
		}
	}
}

func (tap *eventTap) flush(p *Peer) transport.Time {
	switch {
	case len(tap.events) == 0:
		return transport.Never
	case p.now() < tap.sendAt:
		return tap.sendAt
	case p.deaf():
		tap.watch(p, false)
	default:
		body := protocol.Encode(tap.events)
		tap.events = nil
		p.requester.Servers.Post(protocol.Message{Kind: protocol.KindEvents, Body: body})
		tap.open(p)
	}
	return transport.Never
}
