package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Level is the value of --trace.
type Level string

// The levels.
const (
	Off Level = "off"
	// Steps is made from the events of Text, by a Summary.
	Steps Level = "steps"
	Text  Level = "text"
	All   Level = "all"
)

// Sink receives events.
type Sink func(Event)

// Namer is the state machine's knowledge of who is who.
type Namer interface {
	// Self returns the node's own name and address.
	Self() (string, netip.AddrPort)
	// NameOf returns the name at an address, or "".
	NameOf(netip.AddrPort) string
}

// Tracer makes the events of one node. Callers on a hot path ask On before they
// build any text.
type Tracer struct {
	// Sink gets the events up to Level; it may be nil.
	Sink  Sink
	Level Level
	// Tap gets the events of level Text while someone watches; it may be nil.
	Tap Sink
	// Digest is like Tap, but folds floods. It may be nil.
	Digest *Digest
	Namer  Namer
	why    string
	// learned are names that recent messages gave away, of nodes that the Namer may not know.
	learned map[netip.AddrPort]string
}

// On reports whether anybody listens.
func (t *Tracer) On() bool { return t.Sink != nil || t.Tap != nil || t.Digest != nil }

// Verbose reports whether quiet events are wanted.
func (t *Tracer) Verbose() bool { return t.Sink != nil && t.Level == All }

// Why gives the reason for the next message sent.
func (t *Tracer) Why(format string, args ...any) {
	if t.On() {
		t.why = fmt.Sprintf(format, args...)
	}
}

// Notef records a decision or an observation.
func (t *Tracer) Notef(format string, args ...any) {
	if t.On() {
		wanted := t.Digest.note(format)
		t.emit(Event{Dir: Note, Text: fmt.Sprintf(format, args...)}, wanted)
	}
}

// Quietf records something that only level All shows.
func (t *Tracer) Quietf(format string, args ...any) {
	if t.Verbose() {
		t.emit(Event{Dir: Note, Text: fmt.Sprintf(format, args...), Quiet: true}, false)
	}
}

// Name returns the best label for an address.
func (t *Tracer) Name(addr netip.AddrPort) string {
	if t.Namer != nil {
		if name := t.Namer.NameOf(addr); name != "" {
			return name
		}
	}
	return cmp.Or(t.learned[addr], addr.String())
}

// maxLearned bounds the names that a tracer remembers.
const maxLearned = 256

// learnNames lets the two ends of a lookup call each other by name. A Free peer
// holds no view, and is in nobody's.
func (t *Tracer) learnNames(from netip.AddrPort, m protocol.Message) {
	lookup := m.Kind == protocol.KindQuery || m.Kind == protocol.KindWrite
	switch {
	case lookup && m.Role == protocol.RoleRequest:
		if route, err := protocol.ParseRoute(m.Body); err == nil {
			t.learn(cmp.Or(route.Origin, from), string(route.Asker))
		}
	case lookup && m.Role == protocol.RoleSuccess:
		if answer := new(protocol.Answer); answer.Parse(m.Body) == nil {
			t.learn(from, string(answer.Names[bytes.LastIndexByte(answer.Names, ',')+1:]))
		}
	case m.Kind == protocol.KindQueryDHT && m.Role == protocol.RoleSuccess:
		if entry, err := protocol.Decode[protocol.Entrance](m.Body); err == nil {
			t.learn(entry.Peer.Addr, string(entry.Peer.Name))
		}
	}
}

func (t *Tracer) learn(addr netip.AddrPort, name string) {
	if name == "" {
		return
	}
	if t.learned == nil || len(t.learned) >= maxLearned {
		t.learned = map[netip.AddrPort]string{}
	}
	t.learned[addr] = name
}

// Message records a message that is sent to or received from other.
func (t *Tracer) Message(dir Direction, other netip.AddrPort, m protocol.Message) {
	if !t.On() {
		return
	}
	e := Event{Dir: dir, Kind: m.Kind.String(), Quiet: quiet(m)}
	if dir == Send {
		e.Why, t.why = t.why, ""
	} else {
		t.learnNames(other, m)
	}
	digested := !e.Quiet && t.Digest.message(dir, other, m)
	if e.Quiet && !t.Verbose() || !digested && t.Sink == nil && t.Tap == nil {
		return
	}
	e.Peer, e.PeerAddr, e.Text = t.Name(other), other.String(), describe(m)
	e.Msg = strconv.FormatUint(xxhash.Sum64(m.Body)^uint64(m.ID)<<10^uint64(m.Kind)<<2^uint64(m.Role), 16)
	if m.ID != 0 {
		e.ID = strconv.FormatUint(uint64(m.ID), 16)
	}
	switch m.Role {
	case protocol.RoleSuccess:
		e.Reply = verdict(m)
	case protocol.RoleFailure:
		e.Reply = Failure
	}
	t.emit(e, digested)
}

func (t *Tracer) emit(e Event, digested bool) {
	if t.Namer != nil {
		name, addr := t.Namer.Self()
		e.Node = name
		if addr.IsValid() {
			e.Addr = addr.String()
		}
	}
	if t.Sink != nil {
		t.Sink(e)
	}
	if t.Tap != nil && !e.Quiet {
		t.Tap(e)
	}
	if digested {
		t.Digest.fill(e)
	}
}
