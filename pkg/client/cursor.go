package client

import (
	"context"
	"math"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A Cursor is one number, as Redis's clients need. It has two forms.
//
// By position, its bits from the top are: a one, the position, whether records were lost
// during the scan, and a tag of the DHT and the table. That is 53 bits, which a JavaScript
// number still holds.
//
// By member, it is (the member's own cursor × n + its id) × viewTags + a tag of the DHT,
// the table and the epoch. Earlier releases know only this form.
const (
	tableTags      = 1 << 14
	incompleteBit  = tableTags
	positionUnit   = 2 * incompleteBit
	byPositionMark = positionUnit << memtable.PositionBits
	viewTags       = 1 << 12
)

func (s *scanner) tableTag() Cursor {
	const apart = 1597 // odd, and far from a multiple of viewTags in its first multiples
	return (Cursor(s.view.DHT) + apart*Cursor(s.table.ID)) % tableTags
}

func (s *scanner) viewTag() Cursor { return (s.tableTag() + Cursor(s.view.Epoch)) % viewTags }

func (s *scanner) nextCursor() (Cursor, *protocol.Failure) {
	if s.byPosition != nil {
		cursor := byPositionMark + Cursor(s.cursor)*positionUnit + s.tableTag()
		if s.incomplete {
			cursor += incompleteBit
		}
		return cursor, nil
	}
	n := uint64(s.view.Size())
	if s.cursor >= math.MaxUint64/viewTags/n {
		return 0, protocol.Failf(protocol.TooLarge, "table %q is too large to be read in pages; scan it whole", s.table.Name)
	}
	return Cursor(s.cursor*n+uint64(s.id))*viewTags + s.viewTag(), nil
}

// seek moves a new scanner to a cursor, and reports whether that is one of its own.
func (s *scanner) seek(to Cursor) bool {
	switch {
	case to == 0:
		s.startAt(0)
	case to/byPositionMark == 1 && to%tableTags == s.tableTag():
		s.incomplete = to&incompleteBit != 0
		return s.startAt(memtable.Position(to % byPositionMark / positionUnit))
	case to%viewTags == s.viewTag():
		at, n := uint64(to/viewTags), uint64(s.view.Size())
		s.cursor = at / n
		if s.filter.Owner == "" {
			s.id = ring.ID(at % n)
		}
	default:
		return false
	}
	return true
}

// resume makes the scanner that a cursor stands for, or else one at the start.
func (c *Client) resume(ctx context.Context, name string, filter Filter, from Cursor) (s *scanner, resumed bool, failure *protocol.Failure) {
	// The cursor may be newer than the view that the client has.
	for fresh := from == 0; ; fresh = true {
		s, failure = c.newScanner(ctx, name, filter, fresh)
		if failure != nil {
			return nil, false, failure
		}
		resumed = s.seek(from)
		if resumed {
			return s, true, nil
		}
		if fresh {
			s.seek(0)
			return s, false, nil
		}
	}
}
