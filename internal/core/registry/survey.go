package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// survey asks the holders how far their copies are, unless everything is stored again anyway.
func (ch *changer) survey() {
	c := ch.change
	if !c.Direct {
		ch.rebuild(nil)
		return
	}
	var holdings []protocol.Holding
	ch.round(surveying, protocol.KindSurvey, same(c.Ref), func(reply []byte) {
		surveyed, _ := protocol.Decode[protocol.Surveyed](reply) // what is not reported counts as behind
		holdings = append(holdings, surveyed.Holdings...)
	}, func() {
		late, lacking := behind(ch.views.current, c.Gone, holdings)
		lacking = slices.DeleteFunc(lacking, ch.members.isLacking)
		if len(lacking) == 0 || c.Refill {
			ch.rebuild(late)
			return
		}
		ch.abort(protocol.Failf(protocol.Unavailable, "%s's copy is out of date", ch.views.current.Members[lacking[0].Holder].Name))
		ch.members.markLacking(lacking)
		ch.repair.retryNow()
	})
}

// behind lists the copies that lack batches which another living holder has, each
// with how far it is. Even a primary can be one, after a restart. Those that are
// lacking are too far behind for the last batches to mend, as in an old copy of a folder.
func behind(view *ring.View, gone []ring.Life, holdings []protocol.Holding) (late, lacking []protocol.Holding) {
	reported := make(map[protocol.Holding]protocol.Holding, len(holdings))
	for _, h := range holdings {
		reported[protocol.Holding{Holder: h.Holder, Owner: h.Owner}] = h
	}
	for span, p := range view.Placements() {
		var living []protocol.Holding
		var source protocol.Holding
		for _, id := range p.Holders {
			if held := (protocol.Holding{Holder: id, Owner: ring.ID(span)}); !slices.Contains(gone, view.Members[id].Life) {
				living = append(living, held)
				if reported[held].Seq > source.Seq {
					source = reported[held]
				}
			}
		}
		for _, held := range living {
			seq := reported[held].Seq
			if seq+source.Tail < source.Seq {
				lacking = append(lacking, held)
			}
			if seq < source.Seq {
				held.Seq = seq
				late = append(late, held)
			}
		}
	}
	return late, lacking
}
