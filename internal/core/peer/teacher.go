package peer

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on a feed, in bytes.
const (
	// lessonBytes is the work of one Advance. It is small, so that clients go first.
	lessonBytes = 64 << 10
	// A feed has between minWindow and maxWindow on its way, unacknowledged.
	minWindow = 4 << 10
	maxWindow = 8 * lessonBytes
	// maxLagBytes is how far all of a peer's learners together may fall behind its writes.
	maxLagBytes = 32 << 20
)

// feedQueue is the longest that a feed makes other messages wait behind it.
const feedQueue = 15 * time.Millisecond

// window is a feed's congestion window. It shrinks when lessons take longer than the
// quickest one did, which means that they are waiting in a queue.
type window struct {
	bytes, inFlight int
	quickest        transport.Time
}

func (w *window) acknowledged(bytes int, took transport.Time) {
	w.inFlight, w.quickest = w.inFlight-bytes, min(w.quickest, took)
	if took > w.quickest+feedQueue {
		bytes = -bytes
	}
	w.bytes = min(max(w.bytes+bytes/2, minWindow), maxWindow)
}

// teacher sends the spans that the peer serves to their learners: first the records
// as they are, and with them every write from then on.
type teacher struct {
	*env
	membership *membership
	may        *permissions

	feeds     []*feed
	orderedAt transport.Time
	// waiter is the registry, until every learner has caught up.
	waiter transport.Caller
	turn   int
	// missed is what a member that has stepped down will need when it is back.
	missed []*missedKeys
}

// missedKeys is the keys of a span that were written since an epoch.
type missedKeys struct {
	span  ring.Span
	since ring.Epoch
	keys  memtable.Table
}

type feedStage uint8

const (
	// opening: the learner has not yet said what it needs.
	opening feedStage = iota
	// copying: the records are being read, from cursor on.
	copying
	// copied: all have been sent. The learner has not said that they are on its disk.
	copied
	syncing
	// following: it has caught up, and gets only the writes.
	following
)

type feed struct {
	protocol.Feed
	number, seq uint64
	stage       feedStage
	// delta, unless nil, names the only records that the learner lacks.
	delta  *missedKeys
	cursor memtable.Cursor
	// writes have not been sent yet. They may be sent before or after a record that
	// was read later: the learner ends up with the last write to each key either way.
	writes      protocol.Entries
	window      window
	sent, total int
	// shortfall is what the learner has last asked to have evicted, until that is done.
	shortfall int64
}

func (tc *teacher) onTeach(from transport.Caller, req protocol.Move) {
	share := tc.membership.activeShare()
	unserved := func(f protocol.Feed) bool { return f.Span.N != 0 || !share.served().cover(f.Span) }
	if !tc.may.teach(req.Ref) || slices.ContainsFunc(req.Feeds, unserved) {
		tc.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s does not serve those spans in epoch %d", tc.name(), req.Epoch))
		return
	}
	tc.orderedAt, tc.waiter = tc.now(), from
	tc.feeds = slices.DeleteFunc(tc.feeds, func(f *feed) bool { return !slices.Contains(req.Feeds, f.Feed) })
	for _, order := range req.Feeds {
		if i := slices.IndexFunc(tc.feeds, func(f *feed) bool { return f.Feed == order }); i < 0 {
			tc.open(order)
		} else if f := tc.feeds[i]; f.stage == following {
			f.stage = copied // the learner may have dropped it meanwhile
		}
	}
}

func (tc *teacher) hasFeeds() bool { return len(tc.feeds) > 0 }

func (tc *teacher) lastOrder() transport.Time { return tc.orderedAt }

// learnerAt names the learner at an address, if the peer feeds it.
func (tc *teacher) learnerAt(addr netip.AddrPort) ring.Name {
	for _, f := range tc.feeds {
		if f.To.Addr == addr {
			return f.To.Name
		}
	}
	return ""
}

func (tc *teacher) open(order protocol.Feed) {
	f := &feed{Feed: order, number: tc.ep.Random.Uint64(), window: window{bytes: 4 * minWindow, quickest: transport.Never}}
	tc.feeds = append(tc.feeds, f)
	lesson := protocol.Lesson{Feed: f.number, Span: &f.Span}
	for _, m := range tc.missed {
		if away := tc.membership.activeShare().view.Away; away.Life == f.To.Life && (spans{m.span}).cover(f.Span) {
			f.delta, lesson.Since = m, m.since
		}
	}
	tc.membership.store().Bound(f.Span)
	tc.ep.Trace.Why("%s is to hold the %s", f.To.Name, f.Span)
	tc.ep.Call(f.To.Addr, protocol.KindFeed, protocol.Encode(lesson), 0, transport.Typed(func(reply protocol.Learned, failure *protocol.Failure) {
		switch {
		case !slices.Contains(tc.feeds, f):
		case failure != nil:
			tc.fail(f, failure)
		case reply.Resumed && f.delta != nil:
			f.stage, f.total = copying, f.delta.keys.Len()
		default:
			f.stage, f.delta, f.total = copying, nil, tc.membership.store().Count(f.Span.Contains, tc.membership.activeShare().view)
		}
	}))
}

func (tc *teacher) fail(f *feed, failure *protocol.Failure) {
	tc.feeds = slices.DeleteFunc(tc.feeds, func(other *feed) bool { return other == f })
	if failure.Reason == protocol.Stale && tc.waiter.ID != 0 {
		tc.open(f.Feed)
		return
	}
	tc.ep.Refuse(tc.waiter, failure)
	tc.waiter = transport.Caller{}
}

// send calls then, unless it is nil, with the learner's failure or nil.
func (tc *teacher) send(f *feed, lesson protocol.Lesson, then func(*protocol.Failure)) {
	f.seq++
	lesson.Feed, lesson.Seq, lesson.Clock = f.number, f.seq, tc.clock()
	cost, sentAt := len(lesson.Entries)+messageBytes, tc.now()
	f.window.inFlight += cost
	tc.metrics.BytesCopied += uint64(len(lesson.Entries))
	tc.ep.Call(f.To.Addr, protocol.KindFeed, protocol.Encode(lesson), 0, transport.Typed(func(reply protocol.Learned, failure *protocol.Failure) {
		f.window.acknowledged(cost, tc.now()-sentAt)
		f.shortfall = reply.Shortfall
		if failure != nil && slices.Contains(tc.feeds, f) {
			tc.fail(f, failure)
		}
		if then != nil {
			then(failure)
		}
	}))
}

// shortfallIn is the most that a learner of a span wants evicted from it.
func (tc *teacher) shortfallIn(span ring.Span) (bytes int64) {
	for _, f := range tc.feeds {
		if (spans{f.Span}).touch(span) {
			bytes = max(bytes, f.shortfall)
		}
	}
	return bytes
}

// noteEviction settles those requests. A learner that is still short says so again.
func (tc *teacher) noteEviction(span ring.Span) {
	for _, f := range tc.feeds {
		if (spans{f.Span}).touch(span) {
			f.shortfall = 0
		}
	}
}

// note passes on entries that the peer has applied as the primary of a span.
func (tc *teacher) note(span ring.Span, entries protocol.Entries) {
	for _, f := range tc.feeds {
		if f.Span == span {
			f.writes = append(f.writes, entries...)
		} else if (spans{f.Span}).touch(span) {
			for e, raw := range entries.All() {
				if f.Span.Contains(e.Place(ring.Chord)) {
					f.writes = append(f.writes, raw...)
				}
			}
		}
	}
	for _, m := range tc.missed {
		for e := range entries.All() {
			if e.Kind <= protocol.EntryDelete && m.span.Contains(e.Place(ring.Chord)) {
				key := protocol.Entry{Kind: protocol.EntryPut, Table: e.Table, Key: e.Key}
				m.keys.Put(memtable.Hash(e.Table, e.Key), key, protocol.Entries(nil).Append(key))
			}
		}
	}
}

// advance sends the latest writes, and one lesson of records.
func (tc *teacher) advance() transport.Time {
	if len(tc.feeds)+len(tc.missed) == 0 && tc.waiter.ID == 0 {
		return transport.Never
	}
	// Beyond this, sending the whole span costs less than remembering.
	tc.missed = slices.DeleteFunc(tc.missed, func(m *missedKeys) bool { return m.keys.Bytes() > max(maxLagBytes, tc.membership.store().Bytes()/16) })
	tc.boundLag()
	next, caughtUp := transport.Never, true
	for _, f := range tc.feeds {
		for f.stage > opening && len(f.writes) > 0 && f.window.inFlight < 2*maxWindow {
			tc.sendWrites(f)
		}
		if f.stage == copied {
			f.stage = syncing
			tc.send(f, protocol.Lesson{Sync: true}, func(*protocol.Failure) { f.stage = following })
		}
		caughtUp = caughtUp && f.stage == following && len(f.writes) == 0
	}
	for range tc.feeds {
		tc.turn++
		if f := tc.feeds[tc.turn%len(tc.feeds)]; f.stage == copying && f.window.inFlight < f.window.bytes {
			tc.sendRecords(f)
			next = tc.now()
			break
		}
	}
	if caughtUp && tc.waiter.ID != 0 {
		tc.ep.Acknowledge(tc.waiter)
		tc.waiter = transport.Caller{}
	}
	return next
}

// boundLag gives up the learners that are furthest behind, until the writes that wait
// for the others fit maxLagBytes.
func (tc *teacher) boundLag() {
	lag := 0
	for _, f := range tc.feeds {
		lag += len(f.writes)
	}
	for lag > maxLagBytes {
		slowest := slices.MaxFunc(tc.feeds, func(a, b *feed) int { return len(a.writes) - len(b.writes) })
		lag -= len(slowest.writes)
		tc.fail(slowest, protocol.Failf(protocol.Unavailable, "%s cannot keep up with the writes", slowest.To.Name))
	}
}

func (tc *teacher) sendWrites(f *feed) {
	size := 0
	for _, raw := range f.writes.All() {
		size += len(raw)
		if size >= lessonBytes {
			break
		}
	}
	tc.send(f, protocol.Lesson{Entries: f.writes[:size]}, nil)
	f.writes = f.writes[size:]
}

func (tc *teacher) sendRecords(f *feed) {
	h, size := tc.membership.store(), min(lessonBytes, f.window.bytes/2)
	entries := make(protocol.Entries, 0, min(int64(size+size/8), h.EntryBytes()))
	if f.delta == nil {
		f.cursor = h.Scan(f.cursor, f.Span.Contains, func(_ protocol.Entry, raw protocol.Entries) bool {
			entries, f.sent = append(entries, raw...), f.sent+1
			return len(entries) < size
		})
	} else {
		f.cursor = f.delta.keys.Scan(f.cursor, func(key protocol.Entry, _ protocol.Entries) bool {
			at := memtable.KeyOf(ring.Chord, key.Table, key.Key)
			if e, found := h.Find(at, key.Table, key.Key); f.Span.Contains(at.Place) && found {
				entries = entries.Append(e)
			} else if f.Span.Contains(at.Place) {
				entries = memtable.AppendDelete(entries, key)
			}
			f.sent++
			return len(entries) < size
		})
	}
	if f.cursor == 0 {
		f.stage, f.writes = copied, append(f.writes, h.Bookkeeping(f.Span.Contains)...)
	}
	tc.metrics.Progress++
	if len(entries) > 0 {
		tc.send(f, protocol.Lesson{Entries: entries}, nil)
	}
}

// complete sends the last writes to the learners that a change makes holders. It calls await
// for each of them, and the function that await returns once that learner has them all.
func (tc *teacher) complete(c *change, await func() func(), abandon func(*protocol.Failure)) {
	for _, f := range tc.feeds {
		id, _ := c.Next.Find(f.To.Life)
		if f.stage < copied || !slices.Contains(c.Next.Placement(c.Next.SpanAt(f.Span.High)).Holders, id) {
			continue
		}
		for len(f.writes) > 0 {
			tc.sendWrites(f)
		}
		done := await()
		tc.send(f, protocol.Lesson{Complete: c.Epoch}, func(failure *protocol.Failure) {
			if failure == nil {
				done()
			} else if tc.membership.pending() == c {
				abandon(failure)
			}
		})
	}
}

// enterView keeps, across a change, the feeds of the spans that the peer still serves.
// After a step-down it starts to note what that member misses.
func (tc *teacher) enterView(share *share, c *change) {
	served, away := share.served(), share.view.Away
	tc.feeds = slices.DeleteFunc(tc.feeds, func(f *feed) bool {
		id, _ := share.view.Find(f.To.Life)
		return !served.cover(f.Span) || slices.Contains(share.copyAt(f.Span.High).Holders, id)
	})
	tc.missed = slices.DeleteFunc(tc.missed, func(m *missedKeys) bool { return away == nil || !served.cover(m.span) })
	tc.waiter = transport.Caller{}
	if c.Cause != protocol.CauseStepDown || away == nil || c.Old == nil {
		return
	}
	held := shareOf(c.Old, away.Life).held()
	for _, span := range served {
		if held.touch(span) {
			tc.missed = append(tc.missed, &missedKeys{span: span, since: c.Epoch})
		}
	}
}

// stop gives the move up.
func (tc *teacher) stop() {
	tc.ep.Refuse(tc.waiter, protocol.Failf(protocol.Unavailable, "%s has given the move up", tc.name()))
	tc.feeds, tc.waiter = nil, transport.Caller{}
}

// leaveView is stop for a peer that serves nothing any more.
func (tc *teacher) leaveView() {
	tc.stop()
	tc.missed = nil
}

// progress counts the records of all feeds.
func (tc *teacher) progress() (sent, total int) {
	for _, f := range tc.feeds {
		total += f.total
		if f.stage > copying {
			sent += f.total
		} else {
			sent += min(f.sent, f.total)
		}
	}
	return sent, total
}
