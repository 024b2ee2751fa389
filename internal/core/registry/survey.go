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
	}, func() { ch.surveyed(holdings) })
}

// surveyed goes on with the change, unless the survey shows that it needs another view.
func (ch *changer) surveyed(holdings []protocol.Holding) {
	c, view := ch.change, ch.views.current
	late, lacking := behind(view, c.Gone, holdings)
	lacking = slices.DeleteFunc(lacking, ch.members.isLacking)
	cutoffs := ch.cutoffs(holdings)
	proposed := slices.DeleteFunc(slices.Clone(c.Next.Cutoffs), func(cutoff ring.Cutoff) bool { return cutoff.Epoch != view.Epoch })
	ch.members.setCutoffs(cutoffs)
	switch {
	case len(lacking) > 0 && !c.Refill:
		ch.abort(protocol.Failf(protocol.Unavailable, "%s's copy is out of date", view.Members[lacking[0].Holder].Name))
		ch.members.markLacking(lacking)
	case !slices.Equal(cutoffs, proposed):
		ch.abort(protocol.Failf(protocol.Unavailable, "the next view must first say how far the restarted copies are"))
	default:
		ch.rebuild(late)
		return
	}
	ch.repair.retryNow()
}

// cutoffs lists the spans that go on without one of their holders, and with only copies
// that have restarted. A disk may have lost writes that it had acknowledged, and only
// the missing holder can tell.
func (ch *changer) cutoffs(holdings []protocol.Holding) (cutoffs []ring.Cutoff) {
	view, gone := ch.views.current, ch.change.Gone
	if len(gone) == 0 {
		return nil
	}
	latest := map[ring.ID]uint64{}
	for _, h := range holdings {
		latest[h.Owner] = max(latest[h.Owner], h.Seq)
	}
	isGone := func(id ring.ID) bool { return slices.Contains(gone, view.Members[id].Life) }
	isSure := func(id ring.ID) bool {
		u := ch.users.of(view.Members[id])
		return !isGone(id) && u != nil && !u.report.Cold
	}
	for span, p := range view.Placements() {
		seq, survives := latest[ring.ID(span)]
		if survives && slices.ContainsFunc(p.Holders, isGone) && !slices.ContainsFunc(p.Holders, isSure) {
			cutoffs = append(cutoffs, ring.Cutoff{Epoch: view.Epoch, Span: span, Seq: seq})
		}
	}
	return cutoffs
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
