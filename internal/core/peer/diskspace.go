package peer

import (
	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// A disk must always hold the log, a second copy of the records for the next compaction,
// and the folder's reserve. The peer refuses writes before that stops being so. Only if
// something else takes the space does it dip into the reserve, down to these floors.
const (
	// copyingFloor stops moves and refills, and all writes but deletes.
	copyingFloor = journal.Reserve / 2
	// A compaction starts only if it will leave compactionFloor, and is given up at lastFloor.
	compactionFloor = journal.Reserve / 4
	// lastFloor stops deletes too. The rest is for the peer's own state.
	lastFloor = journal.Reserve / 8

	// A full disk keeps an eighth of its records' size for overwrites between two
	// compactions, and at least minLogSlack, which is the largest write.
	logSlackShare = 8
	minLogSlack   = protocol.MaxMessageBytes / 2
)

// diskBudget is how a disk's space is shared out at one moment, in bytes.
type diskBudget struct {
	// capacity is what the logs of the peer's records could grow to, and free what is
	// left of it once the queued writes are done.
	capacity, free int64
	// live is the size of the records, and toCopy the part that a compaction has yet to write.
	live, toCopy int64
}

// limit is the most that the records may take. It does not depend on how much of the log
// is waste, so it holds still while the log grows and is compacted.
func (b diskBudget) limit() int64 {
	usable := b.capacity - journal.Reserve
	return max(min(usable/(2*logSlackShare+1)*logSlackShare, (usable-minLogSlack)/2), 0)
}

// spare is what the log can take now, and still leave space to compact.
func (b diskBudget) spare() int64 { return b.free - b.toCopy - journal.Reserve }

// report is what the peer tells its primaries, and goes by itself.
func (b diskBudget) report(compacting bool) protocol.DiskReport {
	report := protocol.DiskReport{State: protocol.DiskLimited, Log: uint64(max(b.spare(), 0)), Room: uint64(max(b.limit()-b.live, 0))}
	switch {
	case b.free < lastFloor:
		report.State = protocol.DiskExhausted
	case b.free < copyingFloor:
		report.State = protocol.DiskOnlyDeletes
	case compacting:
		report.State = protocol.DiskCompacting
	}
	return report
}

// takesFeed reports whether a learner may go on. It may pass the limit, so that a peer
// can come back to a DHT that is full. One that only catches up needs no space to compact
// yet, since only as a member can it delete and compact at all.
func (b diskBudget) takesFeed(catchesUp bool) bool {
	return b.free >= copyingFloor && (catchesUp || b.free-b.toCopy >= copyingFloor)
}

// takesRefill reports whether new tables of this size may go on growing beside the old.
func (b diskBudget) takesRefill(size int64) bool {
	return b.free >= copyingFloor && (size <= b.live || b.capacity-2*size >= copyingFloor)
}

// NoteDiskSpace tells the peer about its disk. The driver calls it before each Synced,
// and twice a second when nothing is written. Until then the disk has no limit.
func (p *Peer) NoteDiskSpace(space journal.Space) { p.disk.noteSpace(space) }
