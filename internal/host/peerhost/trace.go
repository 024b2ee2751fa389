package peerhost

import "github.com/ringdht/ringdht/internal/trace"

// Trace sends the peer's events up to a level to sink from now on. The sink may be nil.
func (n *Node) Trace(sink trace.Sink, level trace.Level) {
	n.loop.Do(func() {
		tracer := &n.peer.Requester().Endpoint().Trace
		tracer.Sink, tracer.Level = sink, level
	})
}
