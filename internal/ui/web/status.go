package web

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type statusJSON = ringstatus.Status

func (a *api) status() statusJSON {
	list, _ := a.Server.List()
	s := ringstatus.Of(list, a.Server.Active())
	s.Controls = a.Controls != nil
	return s
}

func (a *api) getStatus(w http.ResponseWriter, _ *http.Request) error {
	reply(w, http.StatusOK, a.status())
	return nil
}

// unready counts a change as ready, since requests wait it out.
func (a *api) unready() string {
	list, live := a.Server.List()
	joining := func(s protocol.ServerInfo) bool {
		return s.Name == a.Server.Name() && s.State != protocol.ServerActive && s.State != protocol.ServerStandby
	}
	switch {
	case !live && a.Server.Elected():
		return strings.Join(append([]string{"no server is active"}, list.Problems...), "\n")
	case !live:
		return standby
	case slices.ContainsFunc(list.Servers, joining):
		return "this server has no vote yet"
	case list.View == nil:
		return "there is no DHT"
	case !slices.ContainsFunc(list.Peers[:list.View.Size()], func(p protocol.PeerInfo) bool { return !p.Silent }):
		return "no member of the DHT answers"
	case a.Peer != nil:
		return peerUnready(a.Peer.Status())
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
	list, _ := a.Server.List()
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
		body.Fingers = append(body.Fingers, fingerJSON{Start: ringstatus.PlaceText(view.Overlay, f.Start), Successor: view.Members[f.Successor].Name})
	}
	reply(w, http.StatusOK, body)
	return nil
}
