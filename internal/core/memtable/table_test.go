package memtable

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func put(t *Table, table ring.TableID, key string, value []byte) {
	e := protocol.Entry{Kind: protocol.EntryPut, Table: table, Key: []byte(key), Value: value}
	t.Put(Hash(table, e.Key), e, protocol.Entries{}.Append(e))
}

func remove(t *Table, table ring.TableID, key string) {
	t.Delete(Hash(table, []byte(key)), table, []byte(key))
}

func TestATableBehavesLikeAMap(t *testing.T) {
	t.Run("in blocks", func(t *testing.T) { behavesLikeAMap(t, 30_000, 0, 10, 10, 300, largeBytes) })
	t.Run("with large records", func(t *testing.T) { behavesLikeAMap(t, 6_000, 10, largeBytes, 50_000, 128<<10) })
}

func behavesLikeAMap(t *testing.T, steps int, sizes ...int) {
	type name struct {
		table ring.TableID
		key   string
	}
	random := rand.New(rand.NewPCG(1, 2))
	var table Table
	model := map[name][]byte{}
	for i := range steps {
		n := name{ring.TableID(1 + random.IntN(2)), fmt.Sprint(random.IntN(400))}
		switch random.IntN(3) {
		case 0:
			remove(&table, n.table, n.key)
			delete(model, n)
		case 1:
			model[n] = bytes.Repeat([]byte{byte(i)}, sizes[random.IntN(len(sizes))])
			put(&table, n.table, n.key, model[n])
		}
		e, found := table.Find(Hash(n.table, []byte(n.key)), n.table, []byte(n.key))
		want, exists := model[n]
		require.True(t, found == exists && bytes.Equal(e.Value, want), "step %d", i)
	}
	scanned := map[name][]byte{}
	table.Scan(0, func(e protocol.Entry, _ protocol.Entries) bool {
		scanned[name{e.Table, string(e.Key)}] = e.Value
		return true
	})
	assert.Equal(t, model, scanned)
	assert.Equal(t, len(model), table.Count(1)+table.Count(2))

	for n := range model {
		remove(&table, n.table, n.key)
	}
	assert.Zero(t, table.Bytes())
	for _, b := range table.arena.blocks {
		assert.Nil(t, b.data, "an empty table keeps no block")
	}
}

func TestOneBusyKeyDoesNotUseUpABlockAWrite(t *testing.T) {
	const writes = 2000
	for _, size := range []int{100, 10_000} {
		var table Table
		value := make([]byte, size+100)
		// It ends with a new open block, which then holds nothing but the busy key.
		for i := 0; table.Bytes() < 12<<20 || table.arena.blocks[len(table.arena.blocks)-1].live > 2*size; i++ {
			put(&table, 1, fmt.Sprint(i), value[:size])
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for i := range writes {
			if put(&table, 1, "busy", value[:size+i%100]); i > writes/2 {
				remove(&table, 1, "busy")
			}
		}
		runtime.ReadMemStats(&after)
		assert.Less(t, int(after.TotalAlloc-before.TotalAlloc)/writes, 10*len(value), "bytes allocated for each write of %d", size)
	}
}

func TestAScanSeesALastingRecordOnceDespiteWrites(t *testing.T) {
	var table Table
	for i := range 1000 {
		put(&table, 1, fmt.Sprint("lasting ", i), nil)
		put(&table, 2, fmt.Sprint(i), nil)
	}
	seen := map[string]int{}
	for i, cursor := 0, Cursor(0); i == 0 || cursor != 0; i++ {
		cursor = table.Scan(cursor, func(e protocol.Entry, _ protocol.Entries) bool {
			seen[string(e.Key)]++
			return e.Table != 1
		})
		remove(&table, 2, fmt.Sprint(i*7%1000))
		put(&table, 1, fmt.Sprint("lasting ", i*13%1000), make([]byte, i%50))
		put(&table, 3, fmt.Sprint(i), nil)
	}
	for i := range 1000 {
		require.Equal(t, 1, seen[fmt.Sprint("lasting ", i)])
	}
}

func TestReceipts(t *testing.T) {
	var r Receipts
	check := func(seq uint64) History {
		history, _ := r.Find(protocol.WriteID{Session: 1, Seq: seq})
		return history
	}
	r.Add(protocol.Receipt{WriteID: protocol.WriteID{Session: 1, Seq: 5, Floor: 2}})
	r.Add(protocol.Receipt{WriteID: protocol.WriteID{Session: 1, Seq: 3, Floor: 3}})
	assert.Equal(t, []History{Obsolete, Done, Fresh, Done}, []History{check(2), check(3), check(4), check(5)})
	r.Age()
	assert.Equal(t, Done, check(5))
	r.Age()
	assert.Equal(t, Fresh, check(5))

	for session := range protocol.Session(3 * maxSessions) {
		r.Add(protocol.Receipt{WriteID: protocol.WriteID{Session: session}})
	}
	assert.LessOrEqual(t, len(r.young)+len(r.old), 2*maxSessions)
}
