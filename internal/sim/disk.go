package sim

import (
	"errors"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// DiskFaults are what is wrong with a host's disk.
type DiskFaults struct {
	// SyncDelay is added to the time of each sync.
	SyncDelay time.Duration
	// DiskSize, unless it is zero, is the bytes that the folder may take. A peer that
	// writes more waits for space.
	DiskSize int64
	// DiskFull fails the next sync for want of space, without warning. The peer then exits.
	DiskFull bool
	// DiskDamaged makes the checksum of every log's last chunk wrong.
	DiskDamaged bool
}

type submission struct {
	ops  []journal.Op
	mark uint64
}

func (h *Host) persist(p *process) {
	switch h.role {
	case roleServer:
		h.saveRegistry(p)
	case rolePeer:
		if h.Durable && len(p.unsynced) == 0 && p.measuredSize != h.DiskSize {
			p.measuredSize = h.DiskSize
			h.Peer.NoteDiskSpace(h.diskSpace())
		}
		ops, mark := h.Peer.Unsynced()
		if len(ops) > 0 {
			p.unsynced = append(p.unsynced, submission{ops: ops, mark: mark})
			if h.SyncDelay > time.Second {
				p.stuckUntil = max(p.stuckUntil, h.w.now+h.SyncDelay)
			}
			h.w.After(h.SyncDelay+h.w.Random.Between(time.Millisecond, 30*time.Millisecond), func() { p.do(p.sync) })
		}
	}
}

// stuck reports a sync that takes long. One that began on a slow disk stays slow when the disk is mended.
func (p *process) stuck() bool { return p.host.w.now < p.stuckUntil }

func (p *process) sync() {
	h, s := p.host, p.unsynced[0]
	if h.DiskFull {
		h.Notef("the disk is full, and the process exits")
		h.PowerOff()
		return
	}
	if !h.fits(s.ops) {
		h.w.After(100*time.Millisecond, func() { p.do(p.sync) })
		return
	}
	p.unsynced = p.unsynced[1:]
	must(h.Disk.Apply(s.ops))
	h.Peer.NoteDiskSpace(h.diskSpace())
	h.Peer.Synced(s.mark)
}

func (h *Host) diskSpace() journal.Space {
	if h.DiskSize == 0 {
		return journal.Space{Free: journal.Unlimited}
	}
	used := h.Disk.Size()
	return journal.Space{Used: used, Free: max(h.DiskSize-used, 0)}
}

// fits reports whether a commit's chunks fit. As on a real disk, the logs that it drops
// are freed only afterwards.
func (h *Host) fits(ops []journal.Op) bool {
	free := h.diskSpace().Free
	for _, op := range ops {
		if op.Kind == journal.Append {
			free -= int64(len(op.Data)) + journal.ChunkOverhead
		}
	}
	return free >= 0
}

// Wipe kills the process, and gives the host an empty disk.
func (h *Host) Wipe() {
	h.PowerOff()
	h.Disk, h.DiskFaults = journal.Memory{}, DiskFaults{}
}

// CopyDisk returns what the disk holds now.
func (h *Host) CopyDisk() (copied journal.Memory) {
	meta, err := h.Disk.Meta()
	must(err)
	logs, err := h.Disk.Logs()
	must(err)
	ops := []journal.Op{{Kind: journal.SetMeta, Data: meta}}
	for _, log := range logs {
		must(h.Disk.Replay(log, func(index uint64, chunk []byte) error {
			ops = append(ops, journal.Op{Kind: journal.Append, Log: log, Index: index, Data: chunk})
			return nil
		}))
	}
	must(copied.Apply(ops))
	return copied
}

var errDamaged = errors.New("a chunk's checksum is wrong")

type damaged struct{ journal.Reader }

func (d damaged) Replay(log journal.LogID, each func(uint64, []byte) error) error {
	next := func() error { return nil }
	return errors.Join(errDamaged, d.Reader.Replay(log, func(index uint64, chunk []byte) error {
		err := next()
		next = func() error { return each(index, chunk) }
		return err
	}))
}

func (h *Host) reader() journal.Reader {
	if h.DiskDamaged {
		return damaged{&h.Disk}
	}
	return &h.Disk
}

// refuseToStart takes only damage for a reason: a peer must read all that it wrote.
func (h *Host) refuseToStart(err error) {
	if !h.DiskDamaged {
		panic(err)
	}
	h.Notef("the process does not start: %v", err)
}
