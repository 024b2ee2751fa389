package registry

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// events passes a peer's trace on to the watcher, under the peer's own name.
func (r *Registry) events(from transport.Caller, events []trace.Event) *protocol.Failure {
	if u := r.users.byAddr[from.Addr]; u != nil && r.ep.Trace.Tap != nil {
		for _, e := range events {
			e.Node = string(u.Name)
			r.ep.Trace.Tap(e)
		}
	}
	r.ep.Acknowledge(from)
	return nil
}
