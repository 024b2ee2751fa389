package peer

import (
	"math"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// shard is one holder's copy of one owner's records. Holders start an epoch with
// equal copies and apply the owner's batches in order, so seq identifies a state.
type shard struct {
	table    memtable.Table
	receipts memtable.Receipts
	seq      uint64
	log      shardLog
}

func (s *shard) apply(entries protocol.Entries) {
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

// tenure is the peer's place in one view.
type tenure struct {
	view *ring.View
	id   ring.ID
	// shards[k] belongs to the member k places to the left: shards[0] is our own.
	shards []*shard
	// granted[k] is when the lease that we gave to that member runs out.
	granted    []transport.Time
	successors []successor
	out        outlog
}

// newTenure returns nil if the peer is not in the view. Its shards are empty.
func (p *Peer) newTenure(view *ring.View) *tenure {
	id, ok := view.Find(p.self.Life)
	if !ok {
		return nil
	}
	t := &tenure{view: view, id: id, granted: make([]transport.Time, view.Copies()+1)}
	for range view.Copies() + 1 {
		t.shards = append(t.shards, &shard{log: shardLog{id: p.disk.newLog()}})
	}
	return t
}

func (t *tenure) ref() protocol.Ref {
	if t == nil {
		return protocol.Ref{}
	}
	return protocol.RefOf(t.view)
}

// neighbour returns the member k places to the right, or to the left if k < 0.
func (t *tenure) neighbour(k int) ring.Member { return t.view.Members[t.view.Step(t.id, k)] }

// shardOf returns our copy of an owner's records, or nil.
func (t *tenure) shardOf(owner ring.ID) *shard {
	if t == nil || owner < 0 || int(owner) >= t.view.Size() || !t.view.Holds(t.id, owner) {
		return nil
	}
	return t.shards[t.view.Step(t.id, -int(owner))]
}

func (t *tenure) bytes() (total int64) {
	if t != nil {
		for _, s := range t.shards {
			total += s.table.Bytes()
		}
	}
	return total
}

func (t *tenure) counts() (records, backups int) {
	if t == nil {
		return 0, 0
	}
	for _, s := range t.shards[1:] {
		backups += s.table.Len()
	}
	return t.shards[0].table.Len(), backups
}

func (t *tenure) logs() (ids []journal.LogID) {
	if t != nil {
		for _, s := range t.shards {
			ids = append(ids, s.log.id)
		}
	}
	return ids
}

// member returns the tenure if the peer is a member now, and nil if not.
func (p *Peer) member() *tenure {
	if p.evicted {
		return nil
	}
	return p.tenure
}

// room is the bytes of records that the peer can still take.
func (p *Peer) room() uint64 {
	if p.cfg.MaxMemory == 0 {
		return math.MaxInt64
	}
	return uint64(max(p.cfg.MaxMemory-p.tenure.bytes(), 0))
}

// receiptAge is the least time for which a receipt is kept. It is twice the
// time for which a client retries.
const receiptAge = 2 * time.Minute

func (p *Peer) ageReceipts(t *tenure) {
	if p.now() < p.nextAge {
		return
	}
	p.nextAge = p.now() + receiptAge
	for _, s := range t.shards {
		s.receipts.Age()
	}
}
