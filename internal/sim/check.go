package sim

import (
	"errors"
	"fmt"
	"maps"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Healthy returns nil if the DHT is at rest and whole: no change, no loss, every
// member serving the registry's view, and every record at all of its holders.
func (w *World) Healthy() error {
	if !w.Server.Running() {
		return errors.New("the server is down")
	}
	list := w.Server.Registry.List()
	if list.Phase != protocol.PhaseReady || len(list.Problems) > 0 {
		return fmt.Errorf("the phase is %s (%s), with the problems %q", list.Phase, list.Change, list.Problems)
	}
	for _, m := range list.View.Members {
		if !w.Host(m).Running() || w.Host(m).Paused() {
			return fmt.Errorf("%s is in the view, but down", m.Name)
		}
		if s := w.Host(m).Peer.Status(); s.Life != m.Life || !s.Serving || s.Changing || protocol.RefOf(s.View) != protocol.RefOf(list.View) {
			return fmt.Errorf("%s does not serve epoch %d", m.Name, list.View.Epoch)
		}
	}
	return w.checkCopies(list.View)
}

func (w *World) checkCopies(view *ring.View) (err error) {
	type holding struct{ holder, owner ring.ID }
	copies := map[holding]map[string]string{}
	for id, m := range view.Members {
		w.Host(m).Peer.EachHeld(func(owner ring.ID, e protocol.Entry) {
			if view.Owner(view.Overlay.Place(e.Key)) != owner {
				err = fmt.Errorf("%s files %q under the wrong owner", m.Name, e.Key)
			}
			at := holding{ring.ID(id), owner}
			if copies[at] == nil {
				copies[at] = map[string]string{}
			}
			copies[at][fmt.Sprint(e.Table, " ", string(e.Key))] = string(e.Value)
		})
	}
	for owner := range ring.ID(view.Size()) {
		for _, holder := range view.Holders(owner) {
			if !maps.Equal(copies[holding{holder, owner}], copies[holding{owner, owner}]) {
				return fmt.Errorf("%s's copy of %s's records differs", view.Members[holder].Name, view.Members[owner].Name)
			}
		}
	}
	return err
}
