package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The Go client checks all of this itself, so the requests are made by hand.
func TestPeersRefuseWhatNoTableCouldHold(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Ring, 2)
	put := func(key string, cells ...string) protocol.Entries {
		return protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: MainTable, Key: []byte(key), Value: protocol.AppendRecord(nil, key, cells)})
	}
	long := strings.Repeat("k", protocol.MaxKeyBytes+1)
	for name, c := range map[string]struct {
		op   requester.Op
		want protocol.Reason
	}{
		"three cells":     {requester.Op{Entries: put("k", "k", "v", "w")}, protocol.BadData},
		"a long key":      {requester.Op{Entries: put(long, long, "v")}, protocol.TooLarge},
		"a long query":    {requester.Op{Key: []byte(long)}, protocol.TooLarge},
		"a large record":  {requester.Op{Entries: put("k", "k", strings.Repeat("v", protocol.MaxRecordBytes))}, protocol.TooLarge},
		"a larger record": {requester.Op{Entries: put("k", "k", strings.Repeat("v", 3*protocol.MaxRecordBytes))}, protocol.TooLarge},
		"incr of the key": {requester.Op{Entries: put("k", "k", "0"), Terms: protocol.Terms{Action: protocol.ActionIncr, By: 1}}, protocol.BadRequest},
		"a future action": {requester.Op{Entries: put("k", "k", "0"), Terms: protocol.Terms{Action: 99}}, protocol.BadRequest},
	} {
		for _, direct := range []bool{true, false} {
			var got *protocol.Failure
			op, finished := c.op, false
			op.DHT, op.Table, op.Direct, op.Patience = f.View().DHT, MainTable, direct, 15*time.Second
			op.Done = func(_ *protocol.Answer, failure *protocol.Failure) { got, finished = failure, true }
			f.client.Do(func() { f.client.Requester.Start(&op) })
			require.True(t, f.Until(CommandLimit, func() bool { return finished }), name)
			require.NotNil(t, got, name)
			assert.Equal(t, c.want, got.Reason, "%s: %v", name, got)
		}
	}
	assert.False(t, f.client.Get("k").Found)
}
