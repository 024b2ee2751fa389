package peer

import (
	"math"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// replica is one holder's copy of one owner's records. Holders start an epoch with
// equal copies and apply the owner's batches in order, so seq identifies a state.
type replica struct {
	table    memtable.Table
	receipts memtable.Receipts
	seq      uint64
	log      replicaLog
}

func (s *replica) apply(entries protocol.Entries) {
	for e, raw := range entries.All() {
		switch e.Kind {
		case protocol.EntryPut:
			s.table.Put(memtable.Hash(e.Table, e.Key), e, raw)
		case protocol.EntryDelete:
			s.table.Delete(memtable.Hash(e.Table, e.Key), e.Table, e.Key)
		case protocol.EntryReceipt:
			s.receipts.Add(e.Receipt())
		}
	}
}

// share is the peer's place in one view.
type share struct {
	view *ring.View
	id   ring.ID
	// copies[k] belongs to the member k places to the left: copies[0] is our own.
	copies []*replica
	out    outlog
}

// newShare returns nil if the peer is not in the view. Its copies are empty.
func (p *parts) newShare(view *ring.View) *share {
	id, ok := view.Find(p.membership.self.Life)
	if !ok {
		return nil
	}
	t := &share{view: view, id: id}
	for range view.Copies() + 1 {
		t.copies = append(t.copies, &replica{log: replicaLog{id: p.disk.newLog()}})
	}
	return t
}

func (t *share) ref() protocol.Ref {
	if t == nil {
		return protocol.Ref{}
	}
	return protocol.RefOf(t.view)
}

// neighbour returns the member k places to the right, or to the left if k < 0.
func (t *share) neighbour(k int) ring.Member { return t.view.Members[t.view.Step(t.id, k)] }

// copyOf returns our copy of an owner's records, or nil.
func (t *share) copyOf(owner ring.ID) *replica {
	if t == nil || owner < 0 || int(owner) >= t.view.Size() || !t.view.Holds(t.id, owner) {
		return nil
	}
	return t.copies[t.view.Step(t.id, -int(owner))]
}

func (t *share) bytes() (total int64) {
	if t != nil {
		for _, s := range t.copies {
			total += s.table.Bytes()
		}
	}
	return total
}

func (t *share) counts() (records, backups int) {
	if t == nil {
		return 0, 0
	}
	for _, s := range t.copies[1:] {
		backups += s.table.Len()
	}
	return t.copies[0].table.Len(), backups
}

func (t *share) logs() (ids []journal.LogID) {
	if t != nil {
		for _, s := range t.copies {
			ids = append(ids, s.log.id)
		}
	}
	return ids
}

// room is the bytes of records that the peer can still take.
func (p *parts) room() uint64 {
	if p.cfg.MaxMemory == 0 {
		return math.MaxInt64
	}
	return uint64(max(p.cfg.MaxMemory-p.membership.share.bytes(), 0))
}
