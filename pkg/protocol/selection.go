package protocol

import (
	"github.com/fxamacker/cbor/v2"
)

// Selection narrows a scan to some keys and cells. Members below SecondLevel ignore it.
type Selection struct {
	// Prefix is what a key must start with.
	Prefix cbor.ByteString `cbor:"prefix,omitempty"`
	// Cells must all be in a record. They are in order of column.
	Cells []Cell `cbor:"cells,omitempty"`
}

// Cell is the exact value of one column, which is counted from 0.
type Cell struct {
	Column int             `cbor:"column"`
	Value  cbor.ByteString `cbor:"value"`
}

// Keeps reports whether a record is selected. A nil Selection keeps all. A cell that the
// record lacks, because its column was added later, counts as empty.
func (s *Selection) Keeps(key, value []byte) bool {
	if s == nil {
		return true
	}
	if len(key) < len(s.Prefix) || string(key[:len(s.Prefix)]) != string(s.Prefix) {
		return false
	}
	if len(s.Cells) == 0 {
		return true
	}
	r := reader{data: value}
	width, column := r.head(majorArray), -1
	var cell []byte
	for _, wanted := range s.Cells {
		for ; column < wanted.Column && !r.bad; column++ {
			switch {
			case uint64(column+1) >= width:
				cell, column = nil, wanted.Column-1
			case len(r.data) > 0 && r.data[0] == cborNull:
				cell, r.data = key, r.data[1:]
			default:
				cell = r.string(majorText)
			}
		}
		if r.bad || string(cell) != string(wanted.Value) {
			return false
		}
	}
	return true
}
