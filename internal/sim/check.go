package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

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
	// Memory or a disk that is full, or nearly so, takes nothing from the DHT's being whole.
	harms := func(problem string) bool {
		return !strings.Contains(problem, "'s disk is ") && !strings.Contains(problem, "'s memory is full")
	}
	if !list.Settled || slices.ContainsFunc(list.Problems, harms) {
		return fmt.Errorf("the phase is %s (%s), settled is %t, and the problems are %q", list.Phase, list.Change, list.Settled, list.Problems)
	}
	for _, m := range list.View.Members {
		if h := w.Host(m); h == nil || !h.Running() || h.Paused() {
			return fmt.Errorf("%s is in the view, but down", m.Name)
		}
		if w.Host(m).process.stuck() {
			return fmt.Errorf("%s waits for its disk", m.Name)
		}
		if s := w.Host(m).Peer.Status(); s.Life != m.Life || !s.Serving || s.Changing || protocol.RefOf(s.View) != protocol.RefOf(list.View) {
			return fmt.Errorf("%s does not serve epoch %d", m.Name, list.View.Epoch)
		}
	}
	return w.checkCopies(list.View)
}

func (w *World) checkCopies(view *ring.View) (err error) {
	type holding struct {
		holder ring.ID
		span   int
	}
	// A copy is the sum of its records' hashes.
	copies, hash := map[holding]uint64{}, xxhash.New()
	for id, m := range view.Members {
		w.Host(m).Peer.EachHeld(func(_ ring.ID, e protocol.Entry) {
			at := holding{ring.ID(id), view.SpanAt(view.Overlay.Place(e.Key))}
			if !slices.Contains(view.Placement(at.span).Holders, at.holder) {
				err = fmt.Errorf("%s has %q, and is not among its holders", m.Name, e.Key)
			}
			hash.ResetWithSeed(uint64(e.Version) ^ uint64(e.Table)<<32)
			_, _ = hash.Write(e.Key) // a hash takes all
			_, _ = hash.Write(e.Value)
			copies[at] += hash.Sum64()
		})
	}
	for span, p := range view.Placements() {
		primary := view.Members[p.Holders[0]].Name
		if len(p.Holders) != view.Copies()+1 {
			return fmt.Errorf("%s's records have %d holders", primary, len(p.Holders))
		}
		for _, holder := range p.Holders {
			if copies[holding{holder, span}] != copies[holding{p.Holders[0], span}] {
				return fmt.Errorf("%s's copy of %s's records differs", view.Members[holder].Name, primary)
			}
		}
	}
	return err
}
