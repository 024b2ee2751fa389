package memtable

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var (
	textTable = &ring.Table{ID: 1, Name: "text", Columns: []string{"key", "value"}, Key: []int{0}}
	byteTable = &ring.Table{ID: 1, Name: "bytes", Columns: []string{"key", "value"}, Key: []int{0}, Bytes: true}
)

func record(key string, stamp protocol.Stamp, cells ...string) protocol.Entry {
	return protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: []byte(key), Value: protocol.AppendRecord(nil, key, cells), Stamp: stamp}
}

func TestCheckEntry(t *testing.T) {
	var none protocol.Stamp
	cut := record("k", none, "k", "value")
	cut.Value = cut.Value[:4]
	for name, c := range map[string]struct {
		e           protocol.Entry
		text, bytes protocol.Reason
	}{
		"good":           {record("k", none, "k", "v"), "", ""},
		"too few cells":  {record("k", none, "k"), protocol.BadData, protocol.BadData},
		"too many cells": {record("k", none, "k", "v", "w"), protocol.BadData, protocol.BadData},
		"cut short":      {cut, protocol.BadData, protocol.BadData},
		"too large":      {record("k", none, "k", strings.Repeat("v", protocol.MaxRecordBytes)), protocol.TooLarge, protocol.TooLarge},
		"not UTF-8":      {record("k", none, "k", "\xff"), protocol.BadData, ""},
		"empty key":      {record("", none, "", "v"), protocol.BadRequest, ""},
		"untrimmed key":  {record("k ", none, "k ", "v"), protocol.BadRequest, ""},
	} {
		for table, want := range map[*ring.Table]protocol.Reason{textTable: c.text, byteTable: c.bytes} {
			var got protocol.Reason
			if failure := CheckEntry(table, c.e, protocol.ActionStore); failure != nil {
				got = failure.Reason
			}
			assert.Equal(t, want, got, "%s in %s", name, table.Name)
		}
	}
}

func TestADueRecordIsMissingAndIsDeletedByAWriteThatFails(t *testing.T) {
	s := Situation{Table: textTable, Old: record("k", protocol.Stamp{Version: 5, Deadline: 100}, "k", "41"), Found: true, Version: 9, Now: 99}
	w := &protocol.Write{Entries: protocol.Entries{}.Append(record("k", protocol.Stamp{}, "k", "0"))}
	w.Terms = protocol.Terms{Action: protocol.ActionIncr, Column: 1, By: 1, IfVersion: 5}
	entries, receipt := Decide(nil, w, s)
	assert.Equal(t, protocol.Receipt{Outcome: protocol.Found, Version: 9, Sum: 42}, receipt)
	assert.Equal(t, protocol.Entries{}.Append(record("k", protocol.Stamp{Version: 9, Deadline: 100}, "k", "42")), entries)

	s.Now = 100
	entries, receipt = Decide(nil, w, s)
	assert.Equal(t, protocol.Receipt{Outcome: protocol.Conflict}, receipt)
	assert.Equal(t, AppendDelete(nil, s.Old), entries)
}

func TestVersionsRiseAndStayInTheirEpoch(t *testing.T) {
	v := Versions{last: protocol.VersionAt(4) - 2}
	last, ok := v.Next(3)
	require.True(t, ok)
	_, ok = v.Next(3)
	assert.False(t, ok)
	next, ok := new(Versions).Next(4)
	assert.True(t, ok && next > last)
}

func TestSweepDeletesExactlyWhatIsDue(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var table Table
	model := map[string]protocol.Millis{}
	for now := protocol.Millis(1); now < 400; now++ {
		for range max(200-now, 0) {
			key, stamp := fmt.Sprint(random.IntN(20_000)), protocol.Stamp{Version: 2, Deadline: now + 1 + protocol.Millis(random.IntN(150))}
			if random.IntN(100) == 0 {
				stamp.Deadline = 0
			}
			e := record(key, stamp, key, "v")
			table.Put(Hash(1, e.Key), e, protocol.Entries{}.Append(e))
			model[key] = stamp.Deadline
		}
		for table.Earliest() <= now {
			count := 0
			for e := range table.Sweep(nil, now, 2*groupSlots).All() {
				require.Equal(t, now, model[string(e.Key)], "%s is neither early nor late", e.Key)
				delete(model, string(e.Key))
				count++
			}
			require.LessOrEqual(t, count, 2*groupSlots)
		}
		require.Equal(t, len(model), table.Len())
	}
	for key, deadline := range model {
		_, found := table.Find(Hash(1, []byte(key)), 1, []byte(key))
		require.True(t, found && deadline == 0, key)
	}
	assert.Equal(t, Never, table.Earliest())
	assert.LessOrEqual(t, len(table.index), 16*table.Len()+4*minShrunkIndex, "the index has shrunk")
}
