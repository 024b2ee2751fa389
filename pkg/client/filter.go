package client

import (
	"cmp"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/text/unicode/norm"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// wantedCell is one condition of Filter.Where. It is a list that is never changed, so
// that filters can be copied and compared.
type wantedCell struct {
	column, value string
	earlier       *wantedCell
}

// Where returns a filter that also requires a column to hold exactly this value. The members
// test every record, for there is no index: it saves traffic, but is still a scan.
func (f Filter) Where(column, value string) Filter {
	f.cells = &wantedCell{column: column, value: value, earlier: f.cells}
	return f
}

// selection returns nil if the filter has no prefix and no cells.
func (f Filter) selection(table *ring.Table) (*protocol.Selection, *protocol.Failure) {
	if f.Prefix == "" && f.cells == nil {
		return nil, nil
	}
	if !table.Bytes {
		f.Prefix = norm.NFC.String(f.Prefix)
	}
	if len(f.Prefix) > protocol.MaxKeyBytes {
		return nil, protocol.Failf(protocol.TooLarge, "the prefix has %d bytes, more than any key", len(f.Prefix))
	}
	s, size := &protocol.Selection{Prefix: cbor.ByteString(f.Prefix)}, len(f.Contains)
	for c := f.cells; c != nil; c = c.earlier {
		column, ok := text.MatchColumn(table.Columns, c.column)
		if !ok {
			return nil, noColumn(table, c.column)
		}
		s.Cells, size = append(s.Cells, protocol.Cell{Column: column, Value: cbor.ByteString(c.value)}), size+len(c.value)
	}
	if size > protocol.MaxRecordBytes || len(s.Cells) > protocol.MaxColumns {
		return nil, protocol.Failf(protocol.TooLarge, "the filter asks for more than any record holds")
	}
	slices.SortFunc(s.Cells, func(a, b protocol.Cell) int { return cmp.Compare(a.Column, b.Column) })
	return s, nil
}

// keeps is the filter's test of a record that has been read whole. Owner plays no part.
func (f Filter) keeps(r Record) bool {
	for c := f.cells; c != nil; c = c.earlier {
		if r.Value(c.column) != c.value {
			return false
		}
	}
	return f.Contains == "" || text.AnyContains(append(slices.Clip(r.Values), r.Key), text.Fold(f.Contains))
}

// selectsHere reports whether the client must apply the selection itself, and so needs
// the values, because some member may be of a release that ignores it.
func (s *scanner) selectsHere() bool {
	return s.selection != nil && s.view.Level < protocol.SecondLevel
}
