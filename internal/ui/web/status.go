package web

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// statusJSON has the keys of dhtctl status, and what the page needs besides.
type statusJSON struct {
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
	Settled  bool        `json:"settled"`
	Spans    []spanJSON  `json:"spans"`
	Moving   *movingJSON `json:"moving,omitempty"`
	Tables   []string    `json:"tables"`
	Peers    []peerJSON  `json:"peers"`
	Controls bool        `json:"controls"`
}

type peerJSON struct {
	Name    ring.Name      `json:"name"`
	Address netip.AddrPort `json:"address"`
	State   protocol.State `json:"state"`
	Zone    string         `json:"zone,omitempty"`
	Aside   int            `json:"aside,omitempty"`
	*memberJSON
}

type movingJSON struct {
	Purpose string     `json:"purpose"`
	Records int        `json:"records"`
	Copied  int        `json:"copied"`
	Spans   []feedJSON `json:"spans"`
}

type feedJSON struct {
	From  ring.Name `json:"from"`
	To    ring.Name `json:"to"`
	Span  string    `json:"span"`
	Share float64   `json:"share"`
}

func movingOf(m *protocol.Moving) *movingJSON {
	if m == nil {
		return nil
	}
	moving := &movingJSON{Purpose: m.Purpose, Records: m.Records, Copied: m.Copied, Spans: make([]feedJSON, len(m.Feeds))}
	for i, f := range m.Feeds {
		moving.Spans[i] = feedJSON{From: f.From.Name, To: f.To.Name, Span: f.Span.String(), Share: f.Span.Share()}
	}
	return moving
}

type memberJSON struct {
	ID      ring.ID `json:"id"`
	Records int     `json:"records"`
	Backups int     `json:"backups"`
	Silent  bool    `json:"silent"`
	// Share is its fraction of all places, and Span says which they are.
	Share float64 `json:"share"`
	Span  string  `json:"span"`
	Point string  `json:"point,omitempty"`
}

// placeText writes a place as text, because a JavaScript number has only 53 bits.
func placeText(overlay ring.Overlay, place ring.Place) string {
	if overlay == ring.Chord {
		return fmt.Sprintf("%016x", uint64(place))
	}
	return strconv.FormatUint(uint64(place), 10)
}

// list reads the registry directly, so that watching adds no message to the trace.
func (a *api) list() (list protocol.PeerList, active bool) {
	a.Server.Inspect(func(r *registry.Registry) { list, active = r.List(), r.Active() })
	return list, active
}

func (a *api) status() statusJSON {
	s := statusOf(a.list())
	s.Controls = a.Controls != nil
	return s
}

func statusOf(list protocol.PeerList, active bool) statusJSON {
	s := statusJSON{
		Active: active, Phase: list.Phase, Short: list.Short, Change: list.Change,
		Settled: list.Settled, Spans: spansOf(list), Moving: movingOf(list.Moving), Notes: append([]string{}, list.Notes...),
		Problems: append([]string{}, list.Problems...), Tables: []string{}, Peers: make([]peerJSON, len(list.Peers)),
	}
	for i, p := range list.Peers {
		s.Peers[i] = peerJSON{Name: p.Name, Address: p.Addr, State: p.State, Zone: p.Zone, Aside: p.Aside}
	}
	view := list.View
	if view == nil {
		return s
	}
	s.Epoch, s.Overlay, s.Copies = view.Epoch, view.Overlay, view.Copies()
	for _, t := range view.Tables {
		if t.Name[0] != '.' { // those hold the files
			s.Tables = append(s.Tables, t.Name)
		}
	}
	for i, m := range view.Members {
		p, span := list.Peers[i], view.Span(ring.ID(i))
		member := &memberJSON{ID: ring.ID(i), Records: p.Records, Backups: p.Backups, Silent: p.Silent, Share: span.Share(), Span: span.String()}
		if view.Overlay == ring.Chord {
			member.Point = placeText(ring.Chord, m.Point)
		}
		s.Peers[i].memberJSON = member
		s.Records += p.Records
	}
	return s
}

func (a *api) getStatus(w http.ResponseWriter, _ *http.Request) error {
	reply(w, http.StatusOK, a.status())
	return nil
}

// unready counts a change as ready, since requests wait it out.
func (a *api) unready() string {
	list, active := a.list()
	switch {
	case !active:
		return standby
	case list.View == nil:
		return "there is no DHT"
	case !slices.ContainsFunc(list.Peers[:list.View.Size()], func(p protocol.PeerInfo) bool { return !p.Silent }):
		return "no member of the DHT answers"
	}
	return ""
}

type fingersJSON struct {
	Fingers []fingerJSON `json:"fingers"`
}

type fingerJSON struct {
	Start     string    `json:"start"`
	Successor ring.Name `json:"successor"`
}

func (a *api) getFingers(w http.ResponseWriter, r *http.Request) error {
	params, err := parameters(r, "peer")
	if err != nil {
		return err
	}
	list, _ := a.list()
	view := list.View
	if view == nil {
		return protocol.Failf(protocol.NoDHT, "there is no DHT; set one up with setup-dht")
	}
	id, member := view.Named(ring.Name(params.Get("peer")))
	if !member {
		return protocol.Failf(protocol.NotMember, "%.80q is not a member of the DHT; name one with ?peer=NAME", params.Get("peer"))
	}
	body := fingersJSON{Fingers: []fingerJSON{}}
	for _, f := range view.Fingers(id) {
		body.Fingers = append(body.Fingers, fingerJSON{Start: placeText(view.Overlay, f.Start), Successor: view.Members[f.Successor].Name})
	}
	reply(w, http.StatusOK, body)
	return nil
}
