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

// noticeSplit looks at a hello. The side with the lower epoch learns by itself
// that it is out; repair.noticeFork deals with a tie.
func (rc *recovery) noticeSplit(u *user) {
	s, h := &rc.split, u.report
	if i := slices.Index(s.unheard, u.Name); i >= 0 {
		s.unheard = slices.Delete(s.unheard, i, i+1)
		if h.View.DHT == s.recovered.DHT && h.View.Epoch > s.recovered.Epoch {
			s.problem = fmt.Sprintf("the ring was split: %s served a view that the restarted server did not know, and what was written on one side meanwhile is lost. "+
				"Use --state-dir to prevent this, and clear this notice with: dhtctl accept-loss", u.Name)
			rc.ep.Trace.Notef("%s", s.problem)
		}
	}
}

// acceptSplit clears the notice of a split.
func (rc *recovery) acceptSplit() { rc.split.problem = "" }
