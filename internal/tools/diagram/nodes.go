package diagram

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/trace"
)

// What a server calls itself, and a peer that has no name yet.
const (
	serverName = "server"
	unnamed    = "peer"
)

// point is an event, with both of its ends worked out.
type point struct {
	trace.Event
	file        int
	self, other *lane
	// thread.points[index] is this point.
	thread *thread
	index  int
	// twin is the recv of a send, and the send of a recv.
	twin *point
	// step is set once the point has its place.
	step *step
}

// thread is one node's events in one file: the only order that a trace shows.
type thread struct {
	points []*point
	// next is the first point without a place, and movedAt the turn in which
	// that last changed.
	next, movedAt int
}

// roster works out who is who. A node is its address where its trace gives a
// real one. A guest, a server on all addresses and an unregistered peer give
// none, and are recognised by the messages that others have from them.
type roster struct {
	byAddr map[string]*lane
	// nameless holds the nodes without an address, and learned what others call them.
	nameless map[namelessKey]*lane
	learned  map[string]*lane
	// byMsg holds the sends, or the recvs, of each message.
	byMsg map[msgEnd][]*point
}

type namelessKey struct {
	file       int
	name, addr string
}

type msgEnd struct {
	msg  string
	send bool
}

func identify(files []File) []*thread {
	r := roster{byAddr: map[string]*lane{}, nameless: map[namelessKey]*lane{}, learned: map[string]*lane{}, byMsg: map[msgEnd][]*point{}}
	var points []*point
	for i, file := range slices.SortedStableFunc(slices.Values(files), func(a, b File) int { return cmp.Compare(a.Name, b.Name) }) {
		for _, e := range file.Events {
			p := &point{Event: e, file: i}
			points = append(points, p)
			if e.Dir != trace.Note {
				end := msgEnd{e.Msg, e.Dir == trace.Send}
				r.byMsg[end] = append(r.byMsg[end], p)
			}
		}
	}
	r.findAuthors(points)
	r.learnAddresses(points)
	for _, p := range points {
		p.self.verbose = p.self.verbose || p.Quiet
		if p.Dir != trace.Note && p.other == nil {
			p.other = r.otherEnd(p)
		}
	}
	return threadsOf(points)
}

func (p *point) hasAddr() bool {
	addr, err := netip.ParseAddrPort(p.Addr)
	return err == nil && !addr.Addr().IsUnspecified()
}

func (r *roster) findAuthors(points []*point) {
	inFile := map[int][]*lane{}
	for _, p := range points {
		if !p.hasAddr() {
			continue
		}
		if p.self = r.byAddr[p.Addr]; p.self == nil {
			p.self = &lane{name: p.Node, addr: p.Addr, traced: true}
			r.byAddr[p.Addr] = p.self
		}
		// One socket can have several names in turn.
		if p.self.name != p.Node && !slices.Contains(strings.Split(p.self.name, " / "), p.Node) {
			p.self.name += " / " + p.Node
		}
		if p.Node != serverName && !slices.Contains(inFile[p.file], p.self) {
			inFile[p.file] = append(inFile[p.file], p.self)
		}
	}
	for _, p := range points {
		if p.self == nil && p.Node == unnamed {
			if addr, _ := r.seenAs(p); r.byAddr[addr] != nil {
				p.self = r.byAddr[addr]
			} else if peers := inFile[p.file]; len(peers) == 1 {
				p.self = peers[0]
			}
		}
		if key := (namelessKey{p.file, p.Node, p.Addr}); p.self == nil {
			if r.nameless[key] == nil {
				r.nameless[key] = &lane{name: p.Node, addr: p.Addr, traced: true}
			}
			p.self = r.nameless[key]
		}
	}
}

// seenAs returns the other ends of a message, if they agree on the address of this one.
func (r *roster) seenAs(p *point) (addr string, witnesses []*point) {
	if p.Dir == trace.Note {
		return "", nil
	}
	witnesses = r.byMsg[msgEnd{p.Msg, p.Dir != trace.Send}]
	if len(witnesses) == 0 || slices.ContainsFunc(witnesses, func(w *point) bool { return w.PeerAddr != witnesses[0].PeerAddr }) {
		return "", nil
	}
	return witnesses[0].PeerAddr, witnesses
}

func (r *roster) learnAddresses(points []*point) {
	for _, p := range points {
		if p.hasAddr() {
			continue
		}
		addr, witnesses := r.seenAs(p)
		if addr == "" {
			continue
		}
		// The address alone would not do: a guest's port is soon someone else's.
		for _, w := range witnesses {
			w.other = p.self
		}
		r.learned[addr] = p.self
	}
}

func (r *roster) otherEnd(p *point) *lane {
	addr := cmp.Or(p.PeerAddr, p.Peer)
	l := cmp.Or(r.byAddr[addr], r.learned[addr])
	if l == nil {
		l = &lane{name: addr, addr: addr}
		r.byAddr[addr] = l
	}
	if !l.traced && l.name == l.addr && p.Peer != "" {
		l.name = p.Peer
	}
	return l
}

// threadsOf sorts the points into threads, in an order that does not depend on the files'.
func threadsOf(points []*point) []*thread {
	type key struct {
		file int
		self *lane
	}
	var threads []*thread
	byKey := map[key]*thread{}
	for _, p := range points {
		t := byKey[key{p.file, p.self}]
		if t == nil {
			t = &thread{}
			byKey[key{p.file, p.self}], threads = t, append(threads, t)
		}
		p.thread, p.index, t.points = t, len(t.points), append(t.points, p)
	}
	slices.SortStableFunc(threads, func(a, b *thread) int { return compareLanes(a.points[0].self, b.points[0].self) })
	return threads
}

// compareLanes puts servers first, then peers by name, then guests.
func compareLanes(a, b *lane) int {
	rank := func(l *lane) int {
		switch {
		case l.name == serverName:
			return 0
		case l.addr == "" || l.name == l.addr:
			return 2
		}
		return 1
	}
	return cmp.Or(rank(a)-rank(b), cmp.Compare(a.name, b.name), cmp.Compare(a.addr, b.addr))
}

// arrange gives a column to each node that has a part in the steps.
func arrange(steps []*step) []*lane {
	var lanes []*lane
	seen := map[*lane]bool{nil: true}
	for _, s := range steps {
		for _, l := range [...]*lane{s.from, s.to} {
			if !seen[l] {
				seen[l], lanes = true, append(lanes, l)
			}
		}
	}
	slices.SortStableFunc(lanes, compareLanes)
	for i, l := range lanes {
		l.column = i
	}
	return lanes
}
