package memtable

import (
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Pending holds what transactions in progress keep beside the records: an intent for
// each locked key, and decisions. No scan, count or sweep of the records sees them.
type Pending struct{ table Table }

// Len is the number of entries.
func (p *Pending) Len() int { return p.table.Len() }

// Find returns the value that is pending for a key. It is valid until the next change.
func (p *Pending) Find(table ring.TableID, key []byte) ([]byte, bool) {
	if p.table.Len() == 0 {
		return nil, false
	}
	e, found := p.table.Find(Hash(table, key), table, key)
	return e.Value, found
}

// Each shows every entry, in an order that does not depend on chance.
func (p *Pending) Each(visit func(protocol.Entry, protocol.Entries)) {
	p.table.Scan(0, func(e protocol.Entry, raw protocol.Entries) bool {
		visit(e, raw)
		return true
	})
}

func (p *Pending) apply(e protocol.Entry, raw protocol.Entries) {
	if e.Kind == protocol.EntryResolved {
		p.table.Delete(Hash(e.Table, e.Key), e.Table, e.Key)
		return
	}
	p.table.Put(Hash(e.Table, e.Key), e, raw)
}

// AppendResolved appends the entry that removes what is pending for a key.
func AppendResolved(dst protocol.Entries, table ring.TableID, key []byte) protocol.Entries {
	return dst.Append(protocol.Entry{Kind: protocol.EntryResolved, Table: table, Key: key})
}

// ResolveAll returns the entries that remove whatever is pending in some places.
func (s *Store) ResolveAll(chosen Places) (entries protocol.Entries) {
	s.Pending.Each(func(e protocol.Entry, _ protocol.Entries) {
		if chosen(e.Place(s.overlay)) {
			entries = AppendResolved(entries, e.Table, e.Key)
		}
	})
	return entries
}

// Bookkeeping returns what must go wherever the records of some places go: their
// receipts, and what is pending there.
func (s *Store) Bookkeeping(chosen Places) protocol.Entries {
	entries := s.Receipts.Entries(chosen)
	for _, p := range s.pieces {
		if chosen(p.first) {
			entries = append(entries, s.Receipts.warning(p.first)...)
		}
	}
	s.Pending.Each(func(e protocol.Entry, raw protocol.Entries) {
		if chosen(e.Place(s.overlay)) {
			entries = append(entries, raw...)
		}
	})
	return entries
}

// creationBuckets is how many groups of keys have a count of their own.
const creationBuckets = 4096

// Creations counts the records that were made under this key, and under some others,
// since the first call. If it is the same twice, a missing key had no record in between.
func (s *Store) Creations(at Key) uint32 {
	if s.creations == nil {
		s.creations = new([creationBuckets]uint32)
	}
	return s.creations[at.Hash%creationBuckets]
}
