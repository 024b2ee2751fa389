package peer

import (
	"maps"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// evictionBytes is the most that one slice frees.
	evictionBytes = 1 << 20
	// evictionPause follows a slice that found nothing to evict.
	evictionPause = 50 * time.Millisecond
	// demandLasts is how long room is kept for a write that was told to come again.
	demandLasts = time.Second
)

// evictor makes room by deleting the least used records of caches. Only a primary
// evicts, by ordinary deletes in its log, so an evicted record is gone at every holder.
// Backups see no reads, so the primary evicts for whichever holder has the least room.
type evictor struct {
	*env
	membership *membership
	may        *permissions
	teacher    *teacher
	space      *space
	replicas   *replicas

	counts  map[ring.TableID]*protocol.CacheCounts
	deletes protocol.Entries
}

// spanEviction is the state of eviction in one span, for one epoch.
type spanEviction struct {
	// The next slice waits until the batch lastBatch is safe, because the backups tell
	// their room as they acknowledge it, and until notBefore.
	lastBatch uint64
	notBefore transport.Time
	// demand is the room that a waiting write needs, until demandEnds.
	demand     int64
	demandEnds transport.Time
}

func cachesOf(view *ring.View) (caches []ring.TableID) {
	for i := range view.Tables {
		// A table that is still being loaded must arrive whole, and if it does not fit, the
		// table that it is to replace must be left whole.
		table := &view.Tables[i]
		replacesIt := func(other ring.Table) bool { return other.Replaces == table.Name }
		if table.Cache && table.Replaces == "" && !slices.ContainsFunc(view.Tables, replacesIt) {
			caches = append(caches, table.ID)
		}
	}
	return caches
}

// evictableBytes is the memory that a member's caches take.
func (ms *membership) evictableBytes() int64 {
	if ms.activeShare() == nil {
		return 0
	}
	return ms.store().AllBytesOf(ms.activeShare().caches)
}

// marginFor is the room that a holder with this limit keeps free while it has records of
// caches, so that writes need not wait for an eviction.
func marginFor(limit int64) int64 { return min(limit/16, protocol.MaxMessageBytes) }

func (ev *evictor) countsOf(table ring.TableID) *protocol.CacheCounts {
	if ev.counts[table] == nil {
		ev.counts[table] = new(protocol.CacheCounts)
	}
	return ev.counts[table]
}

// noteRead counts a client's read of a cache as a hit or a miss.
func (ev *evictor) noteRead(share *share, at memtable.Key, table ring.TableID, key []byte, found bool) {
	switch {
	case !slices.Contains(share.caches, table):
	case found:
		ev.membership.store().Use(at, table, key)
		ev.countsOf(table).Hits++
		ev.metrics.Cache.Hits++
	default:
		ev.countsOf(table).Misses++
		ev.metrics.Cache.Misses++
	}
}

// noteWrites counts the puts that a primary has applied as uses.
func (ev *evictor) noteWrites(entries protocol.Entries) {
	caches, own := ev.membership.activeShare().caches, ev.membership.store()
	if len(caches) == 0 {
		return
	}
	for e := range entries.All() {
		if e.Kind == protocol.EntryPut && slices.Contains(caches, e.Table) {
			own.Use(own.KeyOf(e.Table, e.Key), e.Table, e.Key)
		}
	}
}

// insteadOf returns BUSY in place of a FULL that eviction is about to cure, and any
// other failure as it is. It evicts nothing for a write that could not fit even then.
func (ev *evictor) insteadOf(failure *protocol.Failure, share *share, r *replica, growth int64) *protocol.Failure {
	if failure == nil || failure.Reason != protocol.Full || len(share.caches) == 0 {
		return failure
	}
	evictable := ev.membership.store().BytesOf(r.Span.Contains, share.caches)
	lacking := ev.worst(r, func(room, _ int64) int64 { return growth - room })
	lackingStill := ev.worst(r, func(room, margin int64) int64 { return growth - max(room+evictable, margin) })
	if lacking <= 0 || lackingStill > 0 {
		return failure
	}
	e := &r.out.eviction
	e.demand, e.demandEnds = max(e.demand, growth), ev.now()+demandLasts
	return protocol.Failf(protocol.Busy, "%s is evicting records of a cache to make room", ev.name())
}

// advance does a slice of eviction in each span of which a holder or a learner is short of room.
func (ev *evictor) advance() transport.Time {
	share, next := ev.membership.activeShare(), transport.Never
	if share == nil || len(share.caches) == 0 || !ev.may.sweep() {
		return next
	}
	for _, r := range share.copies {
		if r.out == nil || r.safe() < r.out.eviction.lastBatch || ev.may.write(r) != nil {
			continue
		}
		e := &r.out.eviction
		if ev.now() >= e.demandEnds {
			e.demand = 0
		}
		// Each of a holder's primaries frees its part of the margin.
		parts := int64(len(r.Holders))
		wanted := ev.worst(r, func(room, margin int64) int64 { return max((margin-room+parts-1)/parts, e.demand-room) })
		wanted = max(wanted, ev.teacher.shortfallIn(r.Span))
		if wanted <= 0 {
			continue
		}
		if ev.now() >= e.notBefore {
			ev.evict(share, r, wanted)
		}
		next = min(next, max(e.notBefore, ev.now()))
	}
	return next
}

// worst returns the highest score among the holders of a span.
func (ev *evictor) worst(r *replica, score func(room, margin int64) int64) int64 {
	worst := score(int64(min(ev.space.room(), plentyOfRoom)), int64(ev.space.margin()))
	for i := range r.out.followers {
		// One that has not answered a ping in this epoch has not told its room.
		if f := &r.out.followers[i]; f.leaseUntil > 0 {
			worst = max(worst, score(int64(min(f.room, plentyOfRoom)), int64(min(f.margin, plentyOfRoom))))
		}
	}
	return worst
}

func (ev *evictor) evict(share *share, r *replica, bytes int64) {
	e := &r.out.eviction
	ev.deletes = ev.membership.store().Evict(ev.deletes[:0], r.Span.Contains, share.caches, min(bytes, evictionBytes), ev.ep.Random)
	ev.teacher.noteEviction(r.Span)
	if len(ev.deletes) == 0 {
		if ev.membership.store().BytesOf(r.Span.Contains, share.caches) == 0 {
			e.notBefore = ev.now() + evictionPause
		}
		return
	}
	if ev.ep.Trace.On() {
		ev.ep.Trace.Notef("a holder is short of room, so I evict %s", trace.Records(ev.deletes))
	}
	for deleted := range ev.deletes.All() {
		ev.countsOf(deleted.Table).Evictions++
		ev.metrics.Cache.Evictions++
	}
	ev.replicas.record(r, ev.deletes)
	if len(r.out.open) > 0 {
		e.lastBatch = r.seq + 1
	}
}

// review forgets the counts of the tables that a new view does not have.
func (ev *evictor) review(view *ring.View) {
	maps.DeleteFunc(ev.counts, func(table ring.TableID, _ *protocol.CacheCounts) bool { return !view.HasTable(table) })
}
