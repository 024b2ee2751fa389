package registry

import (
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// split finds out whether a recovery that went on without some members was wrong
// to: they may have been alive, and serving a later view.
type split struct {
	recovered protocol.Ref
	unheard   []ring.Name
	// problem stands until the operator accepts the loss.
	problem string
}

func (s *split) watch(recovered protocol.Ref, unheard []ring.Name) {
	s.recovered, s.unheard = recovered, unheard
}

// noticeSplit looks at a hello. The side with the lower epoch learns by itself
// that it is out; a tie needs a new epoch.
func (r *Registry) noticeSplit(u *user) {
	s, h := &r.split, u.report
	if i := slices.Index(s.unheard, u.Name); i >= 0 {
		s.unheard = slices.Delete(s.unheard, i, i+1)
		if h.View.DHT == s.recovered.DHT && h.View.Epoch > s.recovered.Epoch {
			s.problem = fmt.Sprintf("the ring was split: %s served a view that the restarted server did not know, and what was written on one side meanwhile is lost. "+
				"Use --state-dir to prevent this, and clear this notice with: dhtctl accept-loss", u.Name)
			r.ep.Trace.Notef("%s", s.problem)
		}
	}
	if _, member := r.view.Find(u.Life); r.view != nil && h.View == protocol.RefOf(r.view) && !member && !h.Evicted {
		r.repair.forked = true
	}
}
