package protocol_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestShiftMovesOnlyDeadlinesAndNeverEarlier(t *testing.T) {
	const sent, received = 1_800_000_000_000, 5000
	run := func(soon, past protocol.Millis) (es protocol.Entries) {
		for _, deadline := range []protocol.Millis{soon, 0, past} {
			stamp := protocol.Stamp{Version: protocol.VersionAt(300) + 70_000, Deadline: deadline}
			es = es.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 2, Key: []byte("k"), Value: []byte("v"), Stamp: stamp})
			es = es.AppendReceipt(protocol.Receipt{Version: stamp.Version, Sum: -1})
		}
		return es
	}
	es := run(sent+60_000, sent-60_000)
	require.True(t, es.Valid())
	es.Shift(sent, received)
	assert.Equal(t, run(received+60_001, 1), es)
}

func TestTermsAndReceiptsSurviveTheWire(t *testing.T) {
	entries := protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: []byte("k")})
	sent := protocol.Write{Expect: protocol.ExpectPresent, Entries: entries, Terms: protocol.Terms{IfVersion: 7, Action: protocol.ActionIncr, Column: 3, By: math.MinInt64}}
	var got protocol.Write
	require.NoError(t, got.Parse(sent.Append(nil)))
	assert.True(t, got.Terms == sent.Terms && got.Expect == sent.Expect, got)

	for _, receipt := range []protocol.Receipt{{Outcome: protocol.NoRoom}, {Version: 9}, {Version: 9, Sum: -4}} {
		e, _ := protocol.Entries{}.AppendReceipt(receipt).First()
		assert.Equal(t, receipt, e.Receipt())
	}
}

func TestWhatIsTooLargeIsToldFromWhatIsMalformed(t *testing.T) {
	long := make([]byte, protocol.MaxValueBytes+1)
	assert.ErrorIs(t, new(protocol.Query).Parse((&protocol.Query{Key: long[:protocol.MaxKeyBytes+1]}).Append(nil)), protocol.TooLarge)
	for _, e := range []protocol.Entry{{Key: long[:protocol.MaxKeyBytes+1]}, {Key: long[:1], Value: long}} {
		e.Kind = protocol.EntryPut
		w := protocol.Write{Entries: protocol.Entries{}.Append(e)}
		assert.ErrorIs(t, new(protocol.Write).Parse(w.Append(nil)), protocol.TooLarge)
		w.Entries = w.Entries[:len(w.Entries)-1]
		assert.ErrorIs(t, new(protocol.Write).Parse(w.Append(nil)), protocol.ErrMalformed)
	}
}
