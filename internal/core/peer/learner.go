package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// learner takes the spans that the peer is to hold, while their primaries serve.
// They go into its holdings, where they count for nothing until a change makes the
// peer their holder.
type learner struct {
	*env
	membership *membership
	may        *permissions
	disk       *disk
	asides     *asides
	compactor  *compactor

	// expected are the feeds of the registry's latest learn, which came at orderedAt.
	expected  []protocol.Feed
	orderedAt transport.Time
	// ordered is set from a learn until its move is over, also if it brought only cuts.
	ordered bool
	// waiter is the registry, until the cuts are made.
	waiter transport.Caller
	cuts   []ring.Place
	feeds  []*inboundFeed
	// caches are the tables whose records can make room for what it learns.
	caches []ring.TableID
	// bytes is the memory that the feeds take.
	bytes int64
}

// inboundFeed is a feed that has been opened.
type inboundFeed struct {
	protocol.Feed
	number, seq uint64
	// resumed is set if it brings only the writes that the peer has missed.
	resumed bool
	// complete is the change before which nothing more will come.
	complete ring.Epoch
}

// learning returns the spans whose feeds are open.
func (ln *learner) learning() (all spans) {
	for _, in := range ln.feeds {
		all = append(all, in.Span)
	}
	return all
}

// completeFor returns the spans that have had their last write before a change.
func (ln *learner) completeFor(epoch ring.Epoch) (all spans) {
	for _, in := range ln.feeds {
		if in.complete == epoch {
			all = append(all, in.Span)
		}
	}
	return all
}

func (ln *learner) learnedBytes() int64 { return ln.bytes }

func (ln *learner) hasOrder() bool { return ln.ordered }

func (ln *learner) lastOrder() transport.Time { return ln.orderedAt }

// teacherAt names the primary at an address, if the peer expects a feed from it.
func (ln *learner) teacherAt(addr netip.AddrPort) ring.Name {
	for _, f := range ln.expected {
		if f.From.Addr == addr {
			return f.From.Name
		}
	}
	return ""
}

func (ln *learner) onLearn(from transport.Caller, req protocol.Move) {
	if failure := ln.may.learn(req); failure != nil {
		ln.ep.Refuse(from, failure)
		return
	}
	if ln.membership.activeShare() == nil {
		ln.keepLastCopies(req.View, nil)
		if len(ln.feeds) == 0 {
			ln.membership.dropStaleRecords(req.View)
		}
	}
	ln.expected, ln.orderedAt, ln.waiter, ln.cuts = req.Feeds, ln.now(), from, req.Cuts
	if share := ln.membership.activeShare(); share != nil {
		ln.caches = share.caches
	} else {
		ln.caches = cachesOf(req.View)
	}
	ln.ordered = true
	ln.keep(func(in *inboundFeed) bool { return slices.Contains(req.Feeds, in.Feed) })
}

// keepLastCopies sets aside what an evicted peer has of a view's lost spans, before it
// takes other records in their place.
func (ln *learner) keepLastCopies(view *ring.View, salvage spans) {
	ln.asides.keepLastCopies(view, salvage, ln.learning())
}

// dropUnheld drops the records that the peer neither holds nor learns.
func (ln *learner) dropUnheld() { ln.membership.dropUnheld(ln.learning(), ln.expected != nil) }

// cutRecords is the work of one Advance, between which requests are answered.
const cutRecords = 512

// advance does a slice of the cuts that the coming change would otherwise have to wait for.
func (ln *learner) advance() transport.Time {
	if len(ln.cuts) > 0 {
		done := ln.membership.store().Cut(ln.cuts[0], cutRecords)
		if done {
			ln.cuts = ln.cuts[1:]
		}
		return ln.now()
	}
	if ln.waiter.ID != 0 {
		ln.ep.Acknowledge(ln.waiter)
		ln.waiter = transport.Caller{}
	}
	return transport.Never
}

// keep drops the other feeds, with their records.
func (ln *learner) keep(chosen func(*inboundFeed) bool) {
	before := len(ln.feeds)
	ln.feeds = slices.DeleteFunc(ln.feeds, func(in *inboundFeed) bool { return !chosen(in) })
	if len(ln.feeds) < before {
		ln.dropUnheld()
		ln.measure()
	}
}

// stop gives the move up. It must not be called during a change that may count on it.
func (ln *learner) stop() {
	ln.ordered = false
	if ln.expected != nil || len(ln.feeds) > 0 || len(ln.cuts) > 0 {
		ln.expected, ln.feeds, ln.cuts, ln.bytes = nil, nil, nil, 0
		ln.dropUnheld()
	}
}

// promote forgets the feeds of spans that the peer now holds.
func (ln *learner) promote(held spans) {
	ln.expected = slices.DeleteFunc(ln.expected, func(f protocol.Feed) bool { return held.touch(f.Span) })
	ln.feeds = slices.DeleteFunc(ln.feeds, func(in *inboundFeed) bool { return held.touch(in.Span) })
	ln.measure()
}

func (ln *learner) measure() {
	ln.bytes = 0
	if ln.cfg.MaxMemory > 0 && len(ln.feeds) > 0 {
		for table := range ln.membership.store().Tables(ln.learning().contains) {
			ln.bytes += table.Bytes()
		}
	}
}

func (ln *learner) onFeed(from transport.Caller, lesson protocol.Lesson) {
	in := ln.feedOf(from, lesson)
	// A primary whose lesson is refused as STALE opens the feed anew, so that waits too.
	if failure := ln.may.openFeed(); failure != nil && (lesson.Span != nil || in == nil) {
		ln.ep.Refuse(from, failure)
		return
	}
	if lesson.Span != nil {
		ln.open(from, lesson)
		return
	}
	if in == nil || !lesson.Entries.Valid() {
		ln.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s does not have the start of that feed", ln.name()))
		return
	}
	in.seq, in.complete = lesson.Seq, lesson.Complete
	lesson.Entries.Shift(lesson.Clock, ln.clock())
	ln.disk.put(ln.membership.store(), lesson.Entries)
	ln.metrics.Progress++
	ln.measure()
	limit := ln.cfg.MaxMemory
	if ln.membership.activeShare() == nil {
		limit = ln.joinLimit()
	}
	free, evictable := ln.freeBytes(), ln.membership.store().AllBytesOf(ln.caches)
	var reply protocol.Learned
	if evictable > 0 {
		reply.Shortfall = max(marginFor(ln.membership.store().Bytes()+free)-free, 0)
	}
	acknowledge := func() { ln.ep.Reply(from, protocol.Encode(reply)) }
	switch {
	case limit > 0 && ln.membership.store().Bytes()-evictable > limit && ln.membership.pending() == nil:
		ln.ep.Refuse(from, ln.full())
		ln.stop()
	case !ln.compactor.budget().takesFeed(in.resumed) && ln.membership.pending() == nil:
		ln.ep.Refuse(from, diskFull(ln.name()))
		ln.stop()
	case lesson.Sync || !ln.disk.takesBackgroundWork():
		ln.disk.whenSynced(acknowledge)
	case free <= 0 && evictable > 0 && ln.membership.pending() == nil:
		// A late answer slows the feed down, until eviction has caught up with it.
		ln.ep.After(2*feedQueue, 0, acknowledge)
	default:
		acknowledge()
	}
}

// freeBytes is the peer's room with what it is learning counted in. It is negative beyond the limit.
func (ln *learner) freeBytes() int64 {
	free := int64(plentyOfRoom)
	if ln.cfg.MaxMemory > 0 {
		free = ln.cfg.MaxMemory - ln.membership.store().Bytes()
	}
	if disk := ln.compactor.report(); disk.State != protocol.DiskUnlimited {
		free = min(free, int64(disk.Room))
	}
	return free
}

// feedOf returns the feed whose next lesson this is, or nil.
func (ln *learner) feedOf(from transport.Caller, lesson protocol.Lesson) *inboundFeed {
	for _, in := range ln.feeds {
		if in.From.Addr == from.Addr && in.number == lesson.Feed && in.seq+1 == lesson.Seq {
			return in
		}
	}
	return nil
}

func (ln *learner) open(from transport.Caller, lesson protocol.Lesson) {
	ms, span := ln.membership, *lesson.Span
	i := slices.IndexFunc(ln.expected, func(f protocol.Feed) bool { return f.Span == span && f.From.Addr == from.Addr })
	if i < 0 || ms.activeShare().held().touch(span) {
		ln.ep.Refuse(from, protocol.Failf(protocol.Unavailable, "%s is not learning that span", ln.name()))
		return
	}
	resumed := ms.canResume(span, lesson.Since)
	if resumed { // what is pending now comes with the receipts
		ln.disk.put(ms.store(), ms.store().ResolveAll(span.Contains))
	} else {
		ms.clearSpan(span)
	}
	ln.feeds = slices.DeleteFunc(ln.feeds, func(in *inboundFeed) bool { return in.Span == span })
	ln.feeds = append(ln.feeds, &inboundFeed{Feed: ln.expected[i], number: lesson.Feed, resumed: resumed})
	ln.ep.Reply(from, protocol.Encode(protocol.Learned{Resumed: resumed}))
}
