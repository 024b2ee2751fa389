package diagram

import (
	"cmp"

	"github.com/ringdht/ringdht/internal/trace"
)

// match pairs each recv with its send. Equal messages between the same two nodes
// go first to first: if one was lost, that may pick too early a send, but never
// one that came after the recv.
func match(threads []*thread) {
	type flight struct {
		msg      string
		from, to *lane
	}
	sends := map[flight][]*point{}
	for _, t := range threads {
		for _, p := range t.points {
			if key := (flight{p.Msg, p.self, p.other}); p.Dir == trace.Send {
				sends[key] = append(sends[key], p)
			}
		}
	}
	for _, t := range threads {
		for _, p := range t.points {
			if key := (flight{p.Msg, p.other, p.self}); p.Dir == trace.Recv && len(sends[key]) > 0 {
				p.twin, sends[key] = sends[key][0], sends[key][1:]
				p.twin.twin = p
			}
		}
	}
}

// urgency ranks the points that could come next. Every choice is true to cause
// and effect; the lowest reads best.
type urgency int

const (
	// arriving ends a message that is under way.
	arriving urgency = iota
	// continuing keeps a run of stores in one piece.
	continuing
	// plain is a note, or a send whose receiver is ready for it.
	plain
	// answering and unexplained are recvs with no send, whose causes may yet be
	// placed. The first has the id of something that has been.
	answering
	unexplained
	// crossing is a send that its receiver takes later, plus how many events later.
	crossing
	// blocked is a recv that waits for its send.
	blocked urgency = 1 << 30
)

// merger places the threads' points one below the other.
type merger struct {
	steps []*step
	// last is the latest point that was not an arrival.
	last *point
	// turn counts how often another thread has become the last to act.
	turn int
	ids  map[string]bool
}

func order(threads []*thread) []*step {
	m := merger{ids: map[string]bool{}}
	for {
		var best *point
		var least urgency
		for _, t := range threads {
			if t.next == len(t.points) {
				continue
			}
			p := t.points[t.next]
			if u := m.urgency(p); best == nil || cmp.Or(int(u-least), m.distance(p)-m.distance(best)) < 0 {
				best, least = p, u
			}
		}
		if best == nil {
			return m.steps
		}
		if least == blocked {
			// Only a trace with a gap pairs a recv with a later, equal send.
			best.twin.twin, best.twin = nil, nil
		}
		m.place(best)
	}
}

func (m *merger) urgency(p *point) urgency {
	switch {
	case p.Dir == trace.Recv && p.twin != nil && p.twin.step != nil:
		return arriving
	case p.Dir == trace.Recv && p.twin != nil:
		return blocked
	case m.last != nil && inRun(m.last.Event) && inRun(p.Event):
		return continuing
	case p.Dir == trace.Recv && m.ids[p.ID]:
		return answering
	case p.Dir == trace.Recv:
		return unexplained
	case p.twin != nil && p.twin.index > p.twin.thread.next && p.twin.thread != p.thread:
		return crossing + urgency(p.twin.index-p.twin.thread.next)
	}
	return plain
}

// distance keeps an exchange together: a node finishes what it is doing, and then
// those go on that have most lately heard something, notes first.
func (m *merger) distance(p *point) int {
	if m.last != nil && m.last.thread == p.thread {
		return -1
	}
	turns := m.turn - p.thread.movedAt
	if p.Dir == trace.Note {
		return 2 * turns
	}
	return 2*turns + 1
}

func (m *merger) place(p *point) {
	s := &step{kind: stepMessage, event: p.Event, from: p.self, to: p.other}
	switch {
	case p.Dir == trace.Note:
		s.kind, s.to = stepNote, p.self
	case p.Dir == trace.Send:
		s.lost = p.twin == nil && p.other.traced && (!p.Quiet || p.other.verbose)
	case p.twin == nil:
		s.from, s.to = p.other, p.self
	default:
		s = &step{kind: stepArrival, event: p.twin.Event, to: p.self, message: p.twin.step}
	}
	if s.kind != stepArrival {
		if m.last == nil || m.last.thread != p.thread {
			m.turn++
		}
		m.last = p
	}
	if p.ID != "" {
		m.ids[p.ID] = true
	}
	m.steps = append(m.steps, s)
	p.step, p.thread.next, p.thread.movedAt = s, p.thread.next+1, m.turn
}

// straighten drops the arrivals of messages whose receiver is not seen to do
// anything while they are under way, so that they can be drawn level.
func straighten(steps []*step) []*step {
	var kept []*step
	row, busyAt := map[*step]int{}, map[*lane]int{}
	for i, s := range steps {
		switch s.kind {
		case stepArrival:
			if sent := row[s.message]; busyAt[s.to] <= sent {
				busyAt[s.to] = sent
				continue
			}
			s.message.late, busyAt[s.to] = true, i
		case stepMessage, stepNote:
			row[s], busyAt[s.from] = i, i
			if s.event.Dir == trace.Recv || s.times > 0 {
				busyAt[s.to] = i
			}
		}
		kept = append(kept, s)
	}
	return kept
}
