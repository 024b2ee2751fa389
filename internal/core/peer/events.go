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
	*parts
	watched bool
	events  []trace.Event
	sendAt  transport.Time
}

func (tap *eventTap) watch(watched bool) {
	if watched != tap.watched {
		tap.watched, tap.events = watched, nil
		tap.open()
	}
}

// open starts a round. A full round closes the tap, so excess events cost nothing.
func (tap *eventTap) open() {
	tap.ep.Trace.Tap = nil
	if !tap.watched {
		return
	}
	tap.ep.Trace.Tap = func(e trace.Event) {
		if tap.events = append(tap.events, e); len(tap.events) == 1 {
			tap.sendAt = tap.now() + eventRound
		}
		if len(tap.events) >= eventsPerRound {
			tap.ep.Trace.Tap = nil
		}
	}
}

func (tap *eventTap) flush() transport.Time {
	switch {
	case len(tap.events) == 0:
		return transport.Never
	case tap.now() < tap.sendAt:
		return tap.sendAt
	case tap.hello.deaf():
		tap.watch(false)
	default:
		body := protocol.Encode(tap.events)
		tap.events = nil
		tap.requester.Servers.Post(protocol.Message{Kind: protocol.KindEvents, Body: body})
		tap.open()
	}
	return transport.Never
}
