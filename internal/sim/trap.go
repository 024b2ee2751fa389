package sim

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Pattern picks out datagrams. A field that is zero matches all.
type Pattern struct {
	From, To *Host
	Kind     protocol.Kind
	// Reply asks for the reply of that kind, and not the request.
	Reply bool
}

// Matches reports whether the datagram is one of those.
func (p Pattern) Matches(d *Datagram) bool {
	if p.From != nil && p.From.Addr != d.From || p.To != nil && p.To.Addr != d.To {
		return false
	}
	for m := range d.Messages() {
		if m.Kind == p.Kind && (m.Role != protocol.RoleRequest) == p.Reply {
			return true
		}
	}
	return p.Kind == 0
}

// Moment is a point in a datagram's life.
type Moment uint8

// The moments.
const (
	// Sending is when it has left, and its receiver knows nothing of it.
	Sending Moment = iota
	// Handled is when its receiver has acted on it, and nothing has been synced since.
	Handled
)

// Trap aims a fault at the moment of a message.
type Trap struct {
	Pattern
	Moment Moment
	// Skip lets that many pass first.
	Skip int
	// Drop loses the datagram, and whatever else it carries.
	Drop bool
	// Then, if not nil, is called at that instant.
	Then func()
	// Lasting keeps the trap set until Heal.
	Lasting bool
}

// Set sets a trap.
func (w *World) Set(t Trap) { w.traps = append(w.traps, &t) }

// Traps counts those that have not sprung.
func (w *World) Traps() (count int) {
	for _, t := range w.traps {
		if !t.Lasting {
			count++
		}
	}
	return count
}

func (w *World) spring(d *Datagram, moment Moment) {
	if len(w.traps) == 0 {
		return
	}
	w.traps = slices.DeleteFunc(w.traps, func(t *Trap) bool {
		if t.Moment != moment || d.Lost || !t.Matches(d) {
			return false
		}
		if t.Skip--; t.Skip >= 0 {
			return false
		}
		if d.Lost = t.Drop; t.Then != nil {
			w.agenda.interrupt(w.now, call(t.Then))
		}
		return !t.Lasting
	})
}
