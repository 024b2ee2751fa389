package peer

import (
	"math"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// bookkeepingBytes is the growth that a conditional write of an existing record
// may have on a full peer, so that a file can still be marked for deletion.
const bookkeepingBytes = 256

// space works out whether a write fits, at the peer and at its backups. "Room" always
// means this: the bytes of records that a holder can still take.
type space struct {
	*env
	membership *membership
	compactor  *compactor
	learner    *learner

	// refusingUntil is how long the latest write that was refused as FULL is reported.
	// A view after refusedIn ends that too, for it may have brought room.
	refusingUntil transport.Time
	refusedIn     protocol.Ref
}

// room is the peer's own: the lesser of what its memory and its disk allow.
func (sp *space) room() uint64 {
	if disk := sp.diskReport(); disk.State != protocol.DiskUnlimited {
		return min(sp.memoryRoom(), disk.Room)
	}
	return sp.memoryRoom()
}

// memoryRoom does not count what the peer is learning: a move gives way to writes.
func (sp *space) memoryRoom() uint64 {
	if sp.cfg.MaxMemory == 0 {
		return math.MaxInt64
	}
	return uint64(max(sp.cfg.MaxMemory-sp.membership.store().bytes()+sp.learner.learnedBytes(), 0))
}

// margin is the room that the peer wants its primaries to keep free. It has to cover
// what the peer is learning, which room leaves out.
func (sp *space) margin() uint64 {
	if sp.membership.evictableBytes() == 0 {
		return 0
	}
	room := int64(min(sp.room(), plentyOfRoom))
	free := max(sp.learner.freeBytes(), -sp.learner.learnedBytes())
	return uint64(marginFor(room+sp.membership.store().Bytes()) + room - free)
}

// plentyOfRoom stands for no limit, and leaves sums of rooms no way to overflow.
const plentyOfRoom = 1 << 60

func (sp *space) diskReport() protocol.DiskReport { return sp.compactor.report() }

// checkFit says whether every holder has room for the entries.
func (sp *space) checkFit(r *replica, entries protocol.Entries, bookkeeping bool) *protocol.Failure {
	if failure := sp.checkLogs(r, entries, bookkeeping); failure != nil {
		return failure
	}
	// No entry takes less than four bytes, so most writes need no closer look.
	if sp.checkRoom(r, int64(len(entries))*(1+memtable.RecordOverhead/4)) == nil {
		return nil
	}
	growth := sp.growth(entries)
	if bookkeeping {
		growth -= bookkeepingBytes
	}
	return sp.checkRoom(r, growth)
}

// growth is the room that entries take, less that of the records which they replace.
func (sp *space) growth(entries protocol.Entries) int64 {
	growth := -sp.replaced(entries)
	for e := range entries.All() {
		if e.Kind == protocol.EntryPut {
			growth += footprint(e.Key, e.Value)
		}
	}
	return growth
}

func footprint(key, value []byte) int64 {
	return int64(len(key) + len(value) + memtable.RecordOverhead)
}

// replaced adds up the records that entries would overwrite or delete, each once.
func (sp *space) replaced(entries protocol.Entries) (size int64) {
	seen := map[uint32]bool{}
	for e := range entries.All() {
		at := sp.membership.store().KeyOf(e.Table, e.Key)
		if old, found := sp.membership.store().Find(at, e.Table, e.Key); found && !seen[at.Hash] {
			size, seen[at.Hash] = size+footprint(e.Key, old.Value), true
		}
	}
	return size
}

// checkRoom asks on behalf of the backups too, because they apply whatever we send.
// Several primaries share a backup's room, so close to its limit each sends one write
// at a time. The backup can then pass its limit by one write from each, and no more.
func (sp *space) checkRoom(r *replica, growth int64) *protocol.Failure {
	if growth <= 0 {
		return nil
	}
	if uint64(growth) > sp.memoryRoom() {
		return sp.full()
	}
	if uint64(growth) > sp.room() {
		return diskFull(sp.name())
	}
	backups := r.out.followers
	for i := range backups {
		switch s := &backups[i]; {
		case uint64(growth) > s.room && s.disk.State != protocol.DiskUnlimited && s.room == s.disk.Room:
			return diskFull(s.Name)
		case uint64(growth) > s.room:
			return protocol.Failf(protocol.Full, "%s, which keeps the backup, has reached its --max-memory; %s", s.Name, fullRemedy)
		case r.out.bytes > 0 && uint64(growth)+uint64(r.out.bytes) > s.room/uint64(len(r.Holders)):
			return protocol.Failf(protocol.Busy, "%s, which keeps the backup, is nearly full", s.Name)
		}
	}
	return nil
}

func (sp *space) noteRefusal() {
	sp.refusingUntil, sp.refusedIn = sp.now()+time.Minute, sp.membership.activeShare().ref()
}

func (sp *space) isRefusing() bool {
	return sp.now() < sp.refusingUntil && sp.refusedIn == sp.membership.activeShare().ref()
}

// memoryUse is the percentage of its limit that the peer cannot give to new records.
func (sp *space) memoryUse() uint8 {
	if sp.cfg.MaxMemory == 0 {
		return 0
	}
	return uint8(100 - 100*min(float64(sp.memoryRoom()+uint64(sp.membership.evictableBytes()))/float64(sp.cfg.MaxMemory), 1))
}

// joinLimit is what a peer may come to hold by a join. The members of a full DHT have passed
// their limits by a few writes (see checkRoom), and one that returns must take those too.
func (e *env) joinLimit() int64 {
	const mostExcess = 8 << 20
	return e.cfg.MaxMemory + min(e.cfg.MaxMemory/2, mostExcess)
}

const fullRemedy = "delete something, add peers, or raise the limit"

func (e *env) full() *protocol.Failure {
	return protocol.Failf(protocol.Full, "%s would exceed its --max-memory of %s; %s", e.name(), text.Size(e.cfg.MaxMemory), fullRemedy)
}
