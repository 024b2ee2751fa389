package peer

import (
	"cmp"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// asides are the peer's copies of spans that the DHT counts as lost, or has older records of.
// They are not served, and stay until an operator recovers or discards them.
type asides struct {
	*env
	membership *membership
	disk       *disk
	contact    *serverContact

	list []*aside
	// nextLook is when a peer that is not a member asks whether they are still awaited.
	nextLook transport.Time
}

type aside struct {
	asideMeta
	holdings *holdings
}

// asideMeta is the part of an aside that is saved.
type asideMeta struct {
	ID protocol.AsideID `cbor:"id"`
	// View is the one in which the peer held the Spans.
	View  *ring.View `cbor:"view"`
	Spans spans      `cbor:"spans"`
	// Awaited is the loss, if the DHT still waits for a later copy than ours. Should
	// that come back, ours is needless.
	Awaited *ring.Loss `cbor:"awaited,omitempty"`
	// Newer is set if it has acknowledged writes that the DHT went on without.
	Newer bool            `cbor:"newer,omitempty"`
	Logs  []journal.LogID `cbor:"logs"`
}

func (as *asides) restore(m asideMeta, h *holdings) { as.list = append(as.list, &aside{m, h}) }

func (as *asides) metas() (all []asideMeta) {
	for _, a := range as.list {
		a.Logs = a.holdings.logs
		all = append(all, a.asideMeta)
	}
	return all
}

func (as *asides) bytes() (size int64) {
	for _, a := range as.list {
		size += a.holdings.Bytes()
	}
	return size
}

func (as *asides) logs() (ids []journal.LogID) {
	for _, a := range as.list {
		ids = append(ids, a.holdings.logs...)
	}
	return ids
}

// logBytes is the size of those logs. Asides that begin with one log share the logs of the shortest.
func (as *asides) logBytes() (total int64) {
	if len(as.list) == 0 {
		return 0
	}
	longest := map[journal.LogID]int64{}
	for _, a := range as.list {
		first := a.holdings.logs[0]
		total += max(a.holdings.logBytes-longest[first], 0)
		longest[first] = max(longest[first], a.holdings.logBytes)
	}
	return total
}

// shareLogs reports whether some holdings still need the logs of an aside.
func (as *asides) shareLogs(h *holdings) bool { return slices.Contains(as.logs(), h.logs[0]) }

// records counts those that an operator can recover.
func (as *asides) records() (count int) {
	for _, a := range as.list {
		if a.Awaited == nil {
			count += a.holdings.Count(memtable.Everywhere, a.View)
		}
	}
	return count
}

// take moves the records of some spans out of holdings. They share the
// logs so far, to which nothing more is appended.
func (as *asides) take(h *holdings, view *ring.View, chosen spans, awaited *ring.Loss) {
	as.add(h, asideMeta{View: view, Spans: chosen, Awaited: awaited})
}

func (as *asides) add(h *holdings, m asideMeta) {
	view, chosen := m.View, m.Spans
	h.bound(chosen)
	if h.Count(chosen.contains, view) == 0 {
		return
	}
	m.ID = protocol.AsideID(as.ep.Random.Uint64()>>1 | 1)
	a := &aside{asideMeta: m, holdings: &holdings{Store: h.Take(chosen.contains), logs: h.logs, logBytes: h.logBytes}}
	as.list = append(as.list, a)
	as.ep.Trace.Notef("I keep aside %s that the DHT has gone on without", text.Count(a.holdings.Count(memtable.Everywhere, view), "record"))
	as.disk.rotate(h)
	for _, span := range chosen {
		as.disk.clear(h, span)
	}
	as.disk.saveMeta()
}

// keepLastCopies is called before an evicted peer lets go of its old share. The spans
// in salvage go back into the DHT instead, and those in learning are no longer the old copies.
func (as *asides) keepLastCopies(view *ring.View, salvage, learning spans) {
	share := as.membership.lastShare()
	if !as.membership.isOut() || as.membership.droppedRecords() || view == nil || share.view.DHT != view.DHT {
		return
	}
	for i, loss := range slices.Concat(view.Lost, view.GivenUp) {
		switch {
		case loss.Epoch < share.view.Epoch || slices.Contains(salvage, loss.Span), learning.touch(loss.Span):
		case i < len(view.Lost):
			as.take(as.membership.store(), share.view, spans{loss.Span}, &loss)
		default:
			as.take(as.membership.store(), share.view, spans{loss.Span}, nil)
		}
	}
	// Every holder had a safe batch on disk. If the span went on from an earlier one, their disks lost it.
	for _, cutoff := range view.Cutoffs {
		r := share.copyOf(ring.ID(cutoff.Span))
		if cutoff.Epoch == share.view.Epoch && r != nil && r.safe() > cutoff.Seq && !slices.Contains(salvage, r.Span) && !learning.touch(r.Span) {
			as.add(as.membership.store(), asideMeta{View: share.view, Spans: spans{r.Span}, Newer: true})
		}
	}
}

func (as *asides) anyNewer() bool {
	return slices.ContainsFunc(as.list, func(a *aside) bool { return a.Newer })
}

// review looks at the asides for which a DHT awaited a later copy. If that has come back,
// ours is erased. If the span was given up, ours becomes recoverable. So it does if view is
// nil, which means that the peer will see no more views of that DHT.
func (as *asides) review(dht ring.DHTID, view *ring.View) {
	as.erase(func(a *aside) bool {
		same := func(loss ring.Loss) bool { return loss.Span == a.Awaited.Span && loss.Epoch == a.Awaited.Epoch }
		switch {
		case a.Awaited == nil || a.View.DHT != dht:
		case view == nil || slices.ContainsFunc(view.GivenUp, same):
			a.Awaited = nil
			as.disk.saveMeta()
		case view.Epoch > a.Awaited.Epoch && !slices.ContainsFunc(view.Lost, same):
			return true
		}
		return false
	})
}

// awaited returns an aside of which the DHT still waits for a later copy, or nil.
func (as *asides) awaited() *aside {
	for _, a := range as.list {
		if a.Awaited != nil {
			return a
		}
	}
	return nil
}

// advance fetches the view now and then for review, if the peer is no member and so is sent none.
func (as *asides) advance() transport.Time {
	a := as.awaited()
	if a == nil || as.membership.activeShare() != nil {
		return transport.Never
	}
	if as.now() >= as.nextLook {
		as.nextLook = as.now() + as.timing.FailAfter
		dht, loss := a.View.DHT, *a.Awaited
		as.requester.Servers.Call(protocol.KindGetView, protocol.Encode(protocol.Ref{}), 0, transport.Typed(func(reply protocol.ViewReply, failure *protocol.Failure) {
			switch view := protocol.RefOf(reply.View); {
			case as.contact.hasEnded(dht):
				as.deleted(dht)
			case failure != nil && failure.Reason != protocol.NoDHT:
			case view.DHT != dht:
				as.review(dht, nil)
			case view.Epoch > loss.Epoch:
				as.review(dht, reply.View)
			}
		}))
	}
	return as.nextLook
}

// deleted erases what was waiting for a DHT that has been torn down.
func (as *asides) deleted(dht ring.DHTID) {
	as.erase(func(a *aside) bool { return a.Awaited != nil && a.View.DHT == dht })
}

// discard erases an aside that an operator can recover, or all of them if id is zero.
func (as *asides) discard(id protocol.AsideID) {
	as.erase(func(a *aside) bool { return a.Awaited == nil && (id == 0 || id == a.ID) })
}

// erase writes nothing unless it has to, because work on the disk counts as a change's progress.
func (as *asides) erase(chosen func(*aside) bool) {
	logs, kept := as.logs(), slices.DeleteFunc(slices.Clone(as.list), chosen)
	if len(kept) < len(as.list) {
		as.list = kept
		as.disk.saveMeta()
		as.disk.release(slices.Compact(slices.Sorted(slices.Values(logs))))
	}
}

func (as *asides) onAside(from transport.Caller, req protocol.Aside) {
	if !as.ep.AdmitReply(from, sliceBytes) {
		return
	}
	var reply protocol.AsidePage
	if later := slices.DeleteFunc(slices.Clone(as.list), func(a *aside) bool { return a.Awaited != nil || a.ID < req.ID }); len(later) > 0 {
		a, now := slices.MinFunc(later, func(a, b *aside) int { return cmp.Compare(a.ID, b.ID) }), as.clock()
		reply.ID, reply.From, reply.Tables = a.ID, protocol.RefOf(a.View), a.View.Tables
		reply.Next = uint64(a.holdings.Scan(memtable.Cursor(req.Cursor), memtable.Everywhere, func(e protocol.Entry, _ protocol.Entries) bool {
			// A staged or a replaced table is nobody's, and must not be brought back.
			if table := a.View.TableByID(e.Table); table != nil && table.Replaces == "" && !table.Replaced && !e.Due(now) {
				e.Stamp = e.Shown(now)
				if !a.Newer {
					e.Version = 0
				}
				if len(table.Aliases) > 0 {
					e.Value = withWidth(e.Key, e.Value, len(table.Columns))
				}
				reply.Entries = reply.Entries.Append(e)
			}
			return len(reply.Entries) < sliceBytes
		}))
	}
	as.ep.Reply(from, protocol.Encode(reply))
}
