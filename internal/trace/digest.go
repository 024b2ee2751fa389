package trace

import (
	"net/netip"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// detailed is how many events of requests a digest shows in full before it counts them.
const detailed = 40

// Digest is a node's trace in bounded form, for the live page. Nothing is left
// out: a flood is counted, in one event that stands where its first message did.
// The zero value is empty, and a nil Digest wants no event.
type Digest struct {
	events []Event
	// open has the index of the event that counts each group. A control message
	// closes them all, so no count reaches across one.
	open  map[group]int
	shown int
	turn  turn
}

// turn is from where and how far the last store had come. On a ring that tells whose
// records are being stored, which keeps the members' turns in a rebuild apart.
type turn struct {
	from netip.AddrPort
	hops uint64
}

type group struct {
	dir   Direction
	other netip.AddrPort
	kind  protocol.Kind
	role  protocol.Role
	note  string
	turn  turn
}

// Empty reports whether Take would return nothing.
func (d *Digest) Empty() bool { return d == nil || len(d.events) == 0 }

// Take returns the events so far, and starts anew.
func (d *Digest) Take() []Event {
	events := d.events
	*d = Digest{turn: d.turn}
	return events
}

// message takes account of a message. If it returns true, fill must follow.
func (d *Digest) message(dir Direction, other netip.AddrPort, m protocol.Message) bool {
	if d == nil {
		return false
	}
	g := group{dir: dir, other: other, kind: m.Kind, role: m.Role}
	switch kind := m.Kind.String(); {
	case moves(kind):
		var b protocol.Batch
		if dir == Recv && m.Kind == protocol.KindStore && b.Parse(m.Body) == nil {
			d.turn = turn{from: other, hops: b.Seq}
		}
		g.turn = d.turn
		return d.count(g)
	case serves(kind):
		return d.showOrCount(g)
	}
	clear(d.open)
	return d.add(0)
}

// note is message for a note, which it knows by its format.
func (d *Digest) note(format string) bool {
	switch {
	case d == nil:
		return false
	case !floodNote(format):
		return d.add(0)
	case len(d.open) > 0:
		return d.count(group{note: format, turn: d.turn})
	}
	return d.showOrCount(group{note: format})
}

func (d *Digest) showOrCount(g group) bool {
	if d.shown++; d.shown > detailed {
		return d.count(g)
	}
	return d.add(0)
}

func (d *Digest) count(g group) bool {
	if i, open := d.open[g]; open {
		d.events[i].Count++
		return false
	}
	if d.open == nil {
		d.open = map[group]int{}
	}
	d.open[g] = len(d.events)
	return d.add(1)
}

func (d *Digest) add(count int) bool {
	d.events = append(d.events, Event{Count: count})
	return true
}

func (d *Digest) fill(e Event) {
	last := &d.events[len(d.events)-1]
	e.Count = last.Count
	*last = e
}
