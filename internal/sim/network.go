package sim

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Network is how datagrams are treated. Delays are drawn evenly between the two
// bounds, so a wide range reorders.
type Network struct {
	Loss, Duplication  float64
	MinDelay, MaxDelay time.Duration
}

// Datagram is one that has been sent.
type Datagram struct {
	From, To  netip.AddrPort
	Data      []byte
	Sent, Due time.Duration
	// Lost may be set at any time before it is due.
	Lost bool

	w *World
	// kept means that somebody may still look at it after it has arrived.
	kept bool
}

// Messages yields those that begin in it. With a secret there are none to be seen.
func (d *Datagram) Messages() iter.Seq[protocol.Message] { return transport.Peek(d.Data) }

// InFlight lists the datagrams that are on their way, the oldest first. The list
// is good until the world runs on.
func (w *World) InFlight() (flying []*Datagram) {
	for _, e := range slices.SortedFunc(slices.Values(w.agenda.events), func(a, b event) int { return cmp.Compare(a.order, b.order) }) {
		if d, ok := e.what.(*Datagram); ok && !d.Lost {
			flying = append(flying, d)
		}
	}
	return flying
}

// Cut drops everything from one host to another, in that direction only.
func (w *World) Cut(from, to *Host) { w.cuts[[2]*Host{from, to}] = true }

// Partition cuts some hosts off from all the others, both ways.
func (w *World) Partition(side ...*Host) {
	for _, other := range w.Hosts() {
		for _, h := range side {
			if !slices.Contains(side, other) {
				w.Cut(h, other)
				w.Cut(other, h)
			}
		}
	}
}

// Heal removes every cut and every trap.
func (w *World) Heal() {
	clear(w.cuts)
	w.traps = nil
}

// Inject delivers a datagram as if it came from an address, with no loss.
func (w *World) Inject(from, to netip.AddrPort, data []byte) { w.launch(from, to, data, false) }

func (w *World) send(from *Host, to netip.AddrPort, data []byte) {
	if w.Tap != nil {
		w.Tap(from.Addr, to, data)
	}
	switch source, receiver := from.Addr, w.hosts[to]; {
	case receiver == nil:
		w.launch(source, to, data, true)
	case from.Everywhere || receiver.Everywhere:
		w.Inject(source, to, data)
	case len(w.cuts) > 0 && w.cuts[[2]*Host{from, receiver}] || w.Random.Chance(w.Network.Loss):
		w.launch(source, to, data, true)
	case from.Up == nil && receiver.Down == nil && !from.Firewall && !receiver.Firewall:
		w.pass(source, to, data)
	default:
		w.cross(&from.Access, &receiver.Access, source, to, data, func(data []byte) { w.pass(source, to, data) })
	}
}

func (w *World) pass(from, to netip.AddrPort, data []byte) {
	w.Inject(from, to, data)
	if w.Random.Chance(w.Network.Duplication) {
		w.Inject(from, to, data)
	}
}

// launch puts a copy of data on its way.
func (w *World) launch(from, to netip.AddrPort, data []byte, lost bool) {
	var d *Datagram
	if last := len(w.spare) - 1; last >= 0 {
		d, w.spare = w.spare[last], w.spare[:last]
	} else {
		d = &Datagram{w: w}
	}
	d.From, d.To, d.Data, d.Lost = from, to, append(d.Data[:0], data...), lost
	d.Sent, d.Due = w.now, w.now+w.Network.MinDelay
	if !lost {
		d.Due = w.now + w.Random.Between(w.Network.MinDelay, w.Network.MaxDelay)
	}
	w.spring(d, Sending)
	d.kept = w.Watch != nil
	if d.kept {
		w.Watch(d)
	}
	if d.Lost {
		d.recycle()
		return
	}
	w.agenda.add(d.Due, d)
}

func (d *Datagram) happen() {
	if h := d.w.hosts[d.To]; h != nil && !d.Lost {
		h.deliver(d)
		return
	}
	d.recycle()
}

func (d *Datagram) recycle() {
	if !d.kept {
		d.w.spare = append(d.w.spare, d)
	}
}
