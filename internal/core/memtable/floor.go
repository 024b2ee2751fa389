package memtable

import (
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A table that has replaced another was loaded while the old one still took writes, so
// its records may have lower versions than their keys have had. Find raises those to the
// table's floor, which is above every version from before the switch.

// SetFloors takes the tables' floors from a view.
func (s *Store) SetFloors(view *ring.View) {
	s.floors = nil
	for _, table := range view.Tables {
		if table.Since == 0 {
			continue
		}
		if s.floors == nil {
			s.floors = map[ring.TableID]protocol.Version{}
		}
		s.floors[table.ID] = protocol.VersionAt(table.Since)
	}
}

// Floor is the lowest version that a table's records show, or zero.
func (s *Store) Floor(table ring.TableID) protocol.Version { return s.floors[table] }
