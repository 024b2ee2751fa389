// Package ringstatus turns the registry's list of peers into the JSON that both pages
// draw a ring from. It is built for WebAssembly too, so it imports no network code.
package ringstatus

import (
	"fmt"
	"net/netip"
	"strconv"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Status has the keys of dhtctl status, and what the page needs besides.
type Status struct {
	Active  bool           `json:"active"`
	Phase   protocol.Phase `json:"phase"`
	Epoch   ring.Epoch     `json:"epoch"`
	Overlay ring.Overlay   `json:"overlay,omitempty"`
	// Copies is how many backups each record has in this view.
	Copies   int      `json:"copies"`
	Records  int      `json:"records"`
	Short    int      `json:"short"`
	Change   string   `json:"change,omitempty"`
	Problems []string `json:"problems"`
	Notes    []string `json:"notes"`
	// Settled means that nothing is moving, and every record has all of its copies.
	Settled  bool     `json:"settled"`
	Spans    []Span   `json:"spans"`
	Moving   *Moving  `json:"moving,omitempty"`
	Tables   []string `json:"tables"`
	Peers    []Peer   `json:"peers"`
	Controls bool     `json:"controls"`
	// DHT tells one DHT from the next, whose epochs begin again.
	DHT string `json:"dht,omitempty"`
	// Lost is the share of keys whose holders all died.
	Lost float64 `json:"lost,omitempty"`
	// Servers is empty unless they elect one of themselves.
	Servers []Server `json:"servers,omitempty"`
}

// Server is one of the servers that elect one of themselves.
type Server struct {
	Name string `json:"name"`
	// Address is left out while the name has none.
	Address netip.AddrPort       `json:"address,omitzero"`
	State   protocol.ServerState `json:"state"`
}

// Peer is a registered peer. A Free one has no Member.
type Peer struct {
	Name    ring.Name      `json:"name"`
	Address netip.AddrPort `json:"address"`
	State   protocol.State `json:"state"`
	Zone    string         `json:"zone,omitempty"`
	Aside   int            `json:"aside,omitempty"`
	*Member
}

// Moving is the move in progress.
type Moving struct {
	Purpose string `json:"purpose"`
	Records int    `json:"records"`
	Copied  int    `json:"copied"`
	Spans   []Feed `json:"spans"`
}

// Feed is a span on its way to a new holder.
type Feed struct {
	From  ring.Name `json:"from"`
	To    ring.Name `json:"to"`
	Span  string    `json:"span"`
	Share float64   `json:"share"`
}

func movingOf(m *protocol.Moving) *Moving {
	if m == nil {
		return nil
	}
	moving := &Moving{Purpose: m.Purpose, Records: m.Records, Copied: m.Copied, Spans: make([]Feed, len(m.Feeds))}
	for i, f := range m.Feeds {
		moving.Spans[i] = Feed{From: f.From.Name, To: f.To.Name, Span: f.Span.String(), Share: f.Span.Share()}
	}
	return moving
}

// Member is a peer's seat in the ring.
type Member struct {
	ID      ring.ID `json:"id"`
	Records int     `json:"records"`
	Backups int     `json:"backups"`
	Silent  bool    `json:"silent"`
	// Share is its fraction of all places, and Span says which they are.
	Share float64 `json:"share"`
	Span  string  `json:"span"`
	Point string  `json:"point,omitempty"`
}

// PlaceText writes a place as text, because a JavaScript number has only 53 bits.
func PlaceText(overlay ring.Overlay, place ring.Place) string {
	if overlay == ring.Chord {
		return fmt.Sprintf("%016x", uint64(place))
	}
	return strconv.FormatUint(uint64(place), 10)
}

// Of is the status of a server that has this list.
func Of(list protocol.PeerList, active bool) Status {
	s := Status{
		Active: active, Phase: list.Phase, Short: list.Short, Change: list.Change,
		Settled: list.Settled, Spans: spansOf(list), Moving: movingOf(list.Moving), Notes: append([]string{}, list.Notes...),
		Problems: append([]string{}, list.Problems...), Tables: []string{}, Peers: make([]Peer, len(list.Peers)),
	}
	for i, p := range list.Peers {
		s.Peers[i] = Peer{Name: p.Name, Address: p.Addr, State: p.State, Zone: p.Zone, Aside: p.Aside}
	}
	for _, server := range list.Servers {
		s.Servers = append(s.Servers, Server{Name: server.Name, Address: server.Addr, State: server.State})
	}
	view := list.View
	if view == nil {
		return s
	}
	s.Epoch, s.Overlay, s.Copies = view.Epoch, view.Overlay, view.Copies()
	s.DHT = fmt.Sprintf("%x", uint64(view.DHT))
	for _, loss := range view.Lost {
		s.Lost += loss.Span.Share()
	}
	for _, t := range view.Tables {
		if t.Name[0] != '.' { // those hold the files
			s.Tables = append(s.Tables, t.Name)
		}
	}
	for i, m := range view.Members {
		p, span := list.Peers[i], view.Span(ring.ID(i))
		member := &Member{ID: ring.ID(i), Records: p.Records, Backups: p.Backups, Silent: p.Silent, Share: span.Share(), Span: span.String()}
		if view.Overlay == ring.Chord {
			member.Point = PlaceText(ring.Chord, m.Point)
		}
		s.Peers[i].Member = member
		s.Records += p.Records
	}
	return s
}

// Span is some places, and who really has their records.
type Span struct {
	Span  string  `json:"span"`
	Share float64 `json:"share"`
	// End is its last identifier, on chord. On ring, the spans are in the order of their ids.
	End string `json:"end,omitempty"`
	// Holders starts with the one that serves it.
	Holders []ring.Name `json:"holders"`
	// Short means that fewer of them answer than the DHT should have copies.
	Short bool `json:"short"`
}

func spansOf(list protocol.PeerList) []Span {
	spans := []Span{}
	if list.View == nil {
		return spans
	}
	for _, p := range list.View.Placements() {
		span, answering := Span{Span: p.Span.String(), Share: p.Span.Share()}, 0
		if list.View.Overlay == ring.Chord {
			span.End = PlaceText(ring.Chord, p.Span.High)
		}
		for _, id := range p.Holders {
			if span.Holders = append(span.Holders, list.Peers[id].Name); !list.Peers[id].Silent {
				answering++
			}
		}
		span.Short = answering <= list.View.Copies()
		spans = append(spans, span)
	}
	return spans
}
