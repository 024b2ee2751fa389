package memtable

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestAnOrderKeepsUpWithWrites(t *testing.T) {
	random, table, model := rand.New(rand.NewPCG(7, 8)), new(Table), map[string]bool{}
	table.sort()
	for range 3000 {
		named, key := ring.TableID(1+random.IntN(3)), fmt.Sprint(random.IntN(100))
		keep := random.IntN(3) > 0
		if keep {
			put(table, named, key, make([]byte, random.IntN(200)))
		} else {
			remove(table, named, key)
		}
		if named == 2 {
			model[key] = keep
		}
		var got []string
		table.ascend(2, []byte(key), func(e protocol.Entry) bool {
			got = append(got, string(e.Key))
			return true
		})
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(other string) bool { return other < key || !model[other] })
		require.True(t, slices.Equal(want, got), "%q, not %q", got, want)
	}
}

func TestAnOrderIsMadeInSlicesAndDroppedWhenUnused(t *testing.T) {
	s := NewStore(ring.Chord, nil)
	for i := range 1000 {
		s.Apply(protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: fmt.Append(nil, i)}))
	}
	steps := func() (n int) {
		total := 0
		for at := Position(0); n == 0 || at != 0; n++ {
			var records int
			at, records = s.Ascend(at, Everywhere, 1, nil, 600, func(protocol.Entry) bool { return false })
			total += records
		}
		require.Equal(t, 1000, total)
		return n
	}
	assert.Equal(t, 2, steps())
	s.Age()
	assert.Equal(t, 1, steps())
	s.Age()
	s.Age()
	assert.Equal(t, 2, steps())
}
