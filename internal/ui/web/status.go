package web

import (
	"net/http"
	"slices"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type statusJSON = ringstatus.Status

// list reads the registry directly, so that watching adds no message to the trace.
func (a *api) list() (list protocol.PeerList, active bool) {
	a.Server.Inspect(func(r *registry.Registry) { list, active = r.List(), r.Active() })
	return list, active
}

func (a *api) status() statusJSON {
	s := ringstatus.Of(a.list())
	s.Controls = a.Controls != nil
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
		body.Fingers = append(body.Fingers, fingerJSON{Start: ringstatus.PlaceText(view.Overlay, f.Start), Successor: view.Members[f.Successor].Name})
	}
	reply(w, http.StatusOK, body)
	return nil
}
