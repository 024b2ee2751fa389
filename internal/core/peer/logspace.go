package peer

import (
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// maxBookkeepingWrite is the size up to which a conditional write of an existing record
// passes as a delete does, so that a file can still be marked for deletion.
const maxBookkeepingWrite = 4 << 10

// checkLogs says whether the log of every holder can take the entries now. Unlike room,
// that space is used up by overwrites too, and comes back with each compaction.
func (sp *space) checkLogs(r *replica, entries protocol.Entries, bookkeeping bool) *protocol.Failure {
	// Most writes need no closer look.
	if sp.checkLogBytes(r, len(entries)) == nil || bookkeeping && len(entries) <= maxBookkeepingWrite {
		return nil
	}
	size := 0
	for e, raw := range entries.All() {
		if e.Kind != protocol.EntryDelete {
			size += len(raw)
		}
	}
	return sp.checkLogBytes(r, size)
}

func (sp *space) checkLogBytes(r *replica, size int) *protocol.Failure {
	if size == 0 {
		return nil
	}
	if failure := checkLog(sp.name(), sp.compactor.report(), size); failure != nil {
		return failure
	}
	for i := range r.out.followers {
		f := &r.out.followers[i]
		if failure := checkLog(f.Name, f.disk, size); failure != nil {
			return failure
		}
		// As with room, the primaries that share a backup each take only a part of what it has left.
		if f.disk.State != protocol.DiskUnlimited && r.out.bytes > 0 && uint64(size+r.out.bytes) > f.disk.Log/uint64(len(r.Holders)) {
			return protocol.Failf(protocol.Busy, "the disk of %s, which keeps the backup, is nearly full", f.Name)
		}
	}
	return nil
}

func checkLog(holder ring.Name, disk protocol.DiskReport, size int) *protocol.Failure {
	switch {
	case disk.State >= protocol.DiskOnlyDeletes:
		return diskTooFull(holder)
	case disk.State == protocol.DiskUnlimited || uint64(size) <= disk.Log:
		return nil
	case disk.State == protocol.DiskCompacting:
		return protocol.Failf(protocol.Busy, "%s is short of disk space until it has compacted its log", holder)
	}
	return diskFull(holder)
}

func diskFull(holder ring.Name) *protocol.Failure {
	return protocol.Failf(protocol.Full, "the disk of %s is full; free some space there, delete something, or add peers", holder)
}

// diskTooFull is BUSY because FULL needs a receipt, and that would take space too.
func diskTooFull(holder ring.Name) *protocol.Failure {
	return protocol.Failf(protocol.Busy, "the disk of %s is full, and its reserve is running out; free some space there", holder)
}

// diskExhausted names a holder of a span whose disk takes nothing more, not even a delete.
func (may *permissions) diskExhausted(r *replica) ring.Name {
	if may.disk.lastSpace().Free-may.disk.backlog() < lastFloor {
		return may.name()
	}
	for i := range r.out.followers {
		if f := &r.out.followers[i]; f.disk.State == protocol.DiskExhausted {
			return f.Name
		}
	}
	return ""
}

// diskUse is the percentage that the records take of what the disk can hold. It is 100
// only while even a small record is refused.
func (cp *compactor) diskUse() uint8 {
	disk := cp.report()
	if disk.State == protocol.DiskUnlimited {
		return 0
	}
	evictable := cp.membership.evictableBytes()
	noLogSpace := disk.State == protocol.DiskLimited && disk.Log < maxBookkeepingWrite
	if disk.Room+uint64(evictable) < maxBookkeepingWrite || noLogSpace || disk.State >= protocol.DiskOnlyDeletes {
		return 100
	}
	b := cp.budget()
	return uint8(min(100*max(b.live-evictable, 0)/max(b.limit(), 1), 99))
}
