package protocol

import (
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"
)

// FuzzSelection holds Keeps to the decoder of records. It must end whatever the column.
func FuzzSelection(f *testing.F) {
	record := AppendRecord(nil, "k", []string{"k", "", "x"})
	for column, cell := range map[int]string{-1: "", 0: "k", 1: "x", 2: "x", 3: "", 1 << 30: ""} {
		f.Add(record, column, cell)
	}
	f.Fuzz(func(t *testing.T, value []byte, column int, cell string) {
		kept := (&Selection{Prefix: "k", Cells: []Cell{{column, cbor.ByteString(cell)}}}).Keeps([]byte("k"), value)
		if cells, err := AppendCells(nil, "k", string(value)); err == nil && column >= 0 {
			require.Equal(t, append(cells, "")[min(column, len(cells))] == cell, kept)
		}
	})
}
