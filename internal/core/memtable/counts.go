package memtable

import (
	"slices"
	"sort"

	"github.com/ringdht/ringdht/pkg/ring"
)

// counts has the number of records of each named table that has any, in order of id.
type counts []tableCount

type tableCount struct {
	table   ring.TableID
	records int
	// bytes is the memory that they take.
	bytes int64
}

func (cs counts) search(table ring.TableID) (int, bool) {
	i := sort.Search(len(cs), func(i int) bool { return cs[i].table >= table })
	return i, i < len(cs) && cs[i].table == table
}

func (cs counts) of(table ring.TableID) int {
	if i, found := cs.search(table); found {
		return cs[i].records
	}
	return 0
}

func (cs counts) sum(tables []ring.TableID) (records int) {
	for _, table := range tables {
		records += cs.of(table)
	}
	return records
}

func (cs counts) bytesOf(tables []ring.TableID) (bytes int64) {
	for _, table := range tables {
		if i, found := cs.search(table); found {
			bytes += cs[i].bytes
		}
	}
	return bytes
}

func (cs *counts) add(table ring.TableID, change int, bytes int64) {
	switch i, found := cs.search(table); {
	case !found:
		*cs = slices.Insert(*cs, i, tableCount{table, change, bytes})
	case (*cs)[i].records+change == 0:
		*cs = slices.Delete(*cs, i, i+1)
	default:
		(*cs)[i].records += change
		(*cs)[i].bytes += bytes
	}
}

// Count is the number of records of one named table.
func (t *Table) Count(table ring.TableID) int { return t.counts.of(table) }

// tally counts a record in or out, or only a change of its size, here and in the store's totals.
func (t *Table) tally(table ring.TableID, change, entryBytes int) {
	bytes := int64(entryBytes + change*RecordOverhead)
	t.counts.add(table, change, bytes)
	if t.totals != nil {
		t.totals.add(table, change, bytes)
	}
}

// dropped lists the tables that a view has dropped, and that still have records here.
func (s *Store) dropped(view *ring.View) (ids []ring.TableID) {
	// A view's tables ascend by id as a rule, so one pass over both lists finds nearly all.
	rest := view.Tables
	for _, c := range s.counts {
		for len(rest) > 0 && rest[0].ID < c.table {
			rest = rest[1:]
		}
		if found := len(rest) > 0 && rest[0].ID == c.table; !found && c.table <= view.LastTable && !view.HasTable(c.table) {
			ids = append(ids, c.table)
		}
	}
	return ids
}

// HoldsDropped reports whether Purge has anything to do.
func (s *Store) HoldsDropped(view *ring.View) bool { return len(s.dropped(view)) > 0 }

// Count is the number of records in some pieces whose tables a view has.
func (s *Store) Count(chosen Places, view *ring.View) (records int) {
	dropped := s.dropped(view)
	for t := range s.Tables(chosen) {
		records += t.Len() - t.counts.sum(dropped)
	}
	return records
}

// BytesOf is the memory that the records of some named tables take in some pieces.
func (s *Store) BytesOf(chosen Places, tables []ring.TableID) (bytes int64) {
	for t := range s.Tables(chosen) {
		bytes += t.counts.bytesOf(tables)
	}
	return bytes
}

// AllBytesOf is BytesOf for every piece, and takes no walk over them.
func (s *Store) AllBytesOf(tables []ring.TableID) int64 { return s.counts.bytesOf(tables) }

// Usage is how much there is of one named table.
type Usage struct {
	Records int
	Bytes   int64
}

// CountByTable is the usage of each named table in some pieces.
func (s *Store) CountByTable(chosen Places) map[ring.TableID]Usage {
	usage := make(map[ring.TableID]Usage, len(s.counts))
	for t := range s.Tables(chosen) {
		for _, c := range t.counts {
			sum := usage[c.table]
			usage[c.table] = Usage{Records: sum.Records + c.records, Bytes: sum.Bytes + c.bytes}
		}
	}
	return usage
}
