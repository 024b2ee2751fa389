package peer

import (
	"maps"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// How the peer serves tables that have gained columns or have been replaced. Neither
// change touches a stored record.

// isOpen reports whether a table takes queries and writes.
func isOpen(view *ring.View, id ring.TableID) bool {
	table := view.TableByID(id)
	return table != nil && !table.Replaced
}

// resolveAlias is for a client that knows nothing of added columns. It returns the own id
// of the table that the client names, and the number of cells that the client expects.
// That is zero if all the table's records have the same number.
func resolveAlias(view *ring.View, id ring.TableID) (own ring.TableID, width int) {
	for i := range view.Tables {
		table := &view.Tables[i]
		if added := slices.Index(table.Aliases, id) + 1; added > 0 || table.ID == id && len(table.Aliases) > 0 {
			return table.ID, len(table.Columns) - len(table.Aliases) + added
		}
	}
	return id, 0
}

// withoutAliases returns entries in which each table has its own id.
func withoutAliases(view *ring.View, entries protocol.Entries) (own protocol.Entries) {
	for e, raw := range entries.All() {
		if e.Kind == protocol.EntryReceipt {
			own = append(own, raw...)
			continue
		}
		e.Table, _ = resolveAlias(view, e.Table)
		own = own.Append(e)
	}
	return own
}

// withWidth returns a record's value with empty cells added or its last cells cut off.
// A width of zero leaves it as it is.
func withWidth(key, value []byte, width int) []byte {
	if width == 0 || len(value) == 0 {
		return value
	}
	cells := make([][]byte, 0, width)
	err := protocol.EachCell(key, value, func(cell []byte) { cells = append(cells, cell) })
	if err != nil {
		return value
	}
	return protocol.AppendRecord(nil, key, cells[:width])
}

// shownPage gives a page's records a width, and versions that are not below floor.
func shownPage(entries protocol.Entries, width int, floor protocol.Version) (shown protocol.Entries) {
	if width == 0 && floor == 0 {
		return entries
	}
	for e := range entries.All() {
		e.Value = withWidth(e.Key, e.Value, width)
		if e.Version != 0 {
			e.Version = max(e.Version, floor)
		}
		shown = shown.Append(e)
	}
	return shown
}

// scanPause is how long a scan may wait between two pages, and still keep a replaced table alive.
const scanPause = 5 * time.Second

// recentScans is when each table last had a page read.
type recentScans map[ring.TableID]transport.Time

// replaced lists the replaced tables that are still being scanned, and forgets older scans.
func (rs recentScans) replaced(share *share, now transport.Time) (ids []ring.TableID) {
	maps.DeleteFunc(rs, func(_ ring.TableID, at transport.Time) bool { return now-at > scanPause })
	if share == nil || len(rs) == 0 {
		return nil
	}
	for _, table := range share.view.Tables {
		if _, scanned := rs[table.ID]; scanned && table.Replaced {
			ids = append(ids, table.ID)
		}
	}
	return ids
}

// scannedTables are the replaced tables that the server must not drop yet.
func (sv *service) scannedTables() []ring.TableID {
	return sv.scans.replaced(sv.membership.activeShare(), sv.now())
}
