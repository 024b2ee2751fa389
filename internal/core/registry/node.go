package registry

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// node is what every part of the registry has: the endpoint, the settings and the timer.
type node struct {
	ep                *transport.Endpoint
	timing            protocol.Timing
	term              protocol.Term
	started, nextTick transport.Time
}

func (n *node) now() transport.Time { return n.ep.Now() }

// wakeBy makes the next tick come no later than at.
func (n *node) wakeBy(at transport.Time) { n.nextTick = min(n.nextTick, at) }

// wake brings the next tick forward to now.
func (n *node) wake() { n.wakeBy(n.now()) }

// takeTick reports whether it is time for a tick, and if so schedules the one after.
func (n *node) takeTick(now transport.Time) bool {
	if now < n.nextTick {
		return false
	}
	n.nextTick = now + n.timing.HelloInterval()/2
	return true
}

// takePause returns how long the process has stood still, or zero if too briefly to matter.
func (n *node) takePause(now transport.Time) transport.Time {
	pause := now - n.nextTick
	if pause < n.probeRound() {
		return 0
	}
	n.nextTick = now
	return pause
}

// probeRound is the length of a round of probes.
func (n *node) probeRound() transport.Time { return n.timing.FailAfter / 5 }

// stallAfter is how long a change may show no progress.
func (n *node) stallAfter() transport.Time {
	return max(3*n.timing.FailAfter, transport.GiveUpAfter)
}

// remember appends to a list that keeps only its latest entries.
func remember[T any](list []T, item T) []T {
	const kept = 256
	list = append(list, item)
	return list[max(0, len(list)-kept):]
}
