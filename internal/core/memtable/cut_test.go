package memtable

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// firstCell is the last place of the first cell.
const firstCell = ring.Place(1)<<(64-cellBits) - 1

// crowdedKeys all lie in the first cell, so that its cuts take many slices.
func crowdedKeys(n int) (keys []string) {
	for i := 0; len(keys) < n; i++ {
		if key := fmt.Sprint(i); ring.Chord.Place([]byte(key)) <= firstCell {
			keys = append(keys, key)
		}
	}
	return keys
}

func storeOf(keys []string) (*Store, contents) {
	s, model := NewStore(ring.Chord, nil), contents{}
	for _, key := range keys {
		e := record(key, protocol.Stamp{Version: 1})
		s.Apply(protocol.Entries{}.Append(e))
		model[address{e.Table, key}] = e.Stamp
	}
	return s, model
}

func TestACutWalksOnlyItsLimitAtOnce(t *testing.T) {
	s, _ := storeOf(crowdedKeys(1000))
	slices := 1
	for ; !s.Cut(firstCell/2, 100); slices++ {
	}
	require.Equal(t, 10, slices)
	require.True(t, s.Cut(firstCell/2, 1), "a cut that is made costs nothing")
}

func TestLargeRecordsMakeASliceShorter(t *testing.T) {
	s := NewStore(ring.Chord, nil)
	for _, key := range crowdedKeys(20) {
		s.Apply(protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: []byte(key), Value: make([]byte, 100*recordBytes)}))
	}
	slices := 1
	for ; !s.Cut(firstCell/2, 100); slices++ {
	}
	require.Equal(t, 20, slices)
}

func TestListingAndPurgingDuringACut(t *testing.T) {
	s, model := storeOf(crowdedKeys(300))
	for range 2 { // the second time, both halves have an order to keep up
		require.False(t, s.Cut(firstCell/2, 100))
		listed := contents{}
		_, total := s.Ascend(0, Everywhere, 1, nil, 1000, func(e protocol.Entry) bool {
			listed[address{e.Table, string(e.Key)}] = e.Stamp
			return true
		})
		require.Equal(t, model, listed)
		require.Equal(t, len(model), total)
	}
	require.Zero(t, s.Purge(0, &ring.View{LastTable: 1}, 1000))
	require.True(t, s.Cut(firstCell/2, 1))
	require.Empty(t, contentsOf(t, s))
}

func TestWritesGoOnDuringACut(t *testing.T) {
	keys := crowdedKeys(300)
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 1))
		s, model := storeOf(keys)
		somewhere := func() ring.Place { return ring.Chord.Place([]byte(keys[random.IntN(len(keys))])) }
		s.Cut(somewhere(), 20) // given up halfway, as when a move is replaced by another
		last := somewhere()
		for now := protocol.Millis(2); !s.Cut(last, 20); now++ {
			for i := range 20 {
				e := record(keys[random.IntN(len(keys))], protocol.Stamp{Version: protocol.Version(now), Deadline: protocol.Millis(i%2) * (now + 3)})
				a := address{e.Table, string(e.Key)}
				if model[a] = e.Stamp; i%5 == 0 {
					e.Kind = protocol.EntryDelete
					delete(model, a)
				}
				s.Apply(protocol.Entries{}.Append(e))
			}
			maps.DeleteFunc(model, func(_ address, stamp protocol.Stamp) bool { return stamp.Due(now) })
			for earliest := now; earliest <= now; {
				_, earliest = s.Sweep(nil, Everywhere, now, 128)
			}
			require.Equal(t, model, contentsOf(t, s), "seed %d", seed)
		}
		s.Clear(func(first ring.Place) bool { return first > last })
		maps.DeleteFunc(model, func(a address, _ protocol.Stamp) bool { return ring.Chord.Place([]byte(a.key)) > last })
		require.Equal(t, model, contentsOf(t, s), "seed %d", seed)
	}
}

func TestAPieceIsTakenWholeDuringItsCut(t *testing.T) {
	s, model := storeOf(crowdedKeys(300))
	require.False(t, s.Cut(firstCell/2, 100))
	require.Equal(t, model, contentsOf(t, s.Take(Everywhere)))
	require.True(t, s.Cut(firstCell/2, 1))
	require.Empty(t, contentsOf(t, s))
}

func TestAScanMissesNothingAcrossCutsAndMerges(t *testing.T) {
	keys := crowdedKeys(1000)
	for seed := range uint64(20) {
		random, seen := rand.New(rand.NewPCG(seed, 2)), map[string]bool{}
		s, _ := storeOf(keys)
		var last ring.Place
		for i, at, done := 0, Cursor(0), true; i == 0 || at != 0; i++ {
			var place ring.Place
			shown := 0
			at = s.Scan(at, Everywhere, func(e protocol.Entry, _ protocol.Entries) bool {
				seen[string(e.Key)], place, shown = true, ring.Chord.Place(e.Key), shown+1
				return shown < 25
			})
			if done && i < 150 { // in the piece that is being read, and anywhere
				last = []ring.Place{place, ring.Place(random.Uint64()) & firstCell}[random.IntN(2)]
			}
			if seed%2 == 1 && i < 300 && i%40 >= 20 {
				s.Merge(nowhere, 1+random.IntN(80))
				continue
			}
			done = s.Cut(last, 1+random.IntN(80)) // now behind the scan, now ahead of it
		}
		require.Len(t, seen, len(keys), "seed %d", seed)
	}
}

func nowhere(ring.Place) bool { return false }

func TestWritesGoOnDuringAMerge(t *testing.T) {
	keys := crowdedKeys(300)
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 4))
		s, model := storeOf(keys)
		var last ring.Place
		for range 6 {
			last = ring.Place(random.Uint64()) & firstCell
			s.Bound(ring.Span{Low: last, High: last})
		}
		for version := protocol.Version(2); !s.Merge(func(first ring.Place) bool { return first == last+1 }, 20); version++ {
			require.True(t, s.endsAt(last) && s.endsAt(math.MaxUint64), "a merge disturbs no span's end")
			for i := range 10 {
				e := record(keys[random.IntN(len(keys))], protocol.Stamp{Version: version})
				model[address{e.Table, string(e.Key)}] = e.Stamp
				if i%5 == 0 {
					e.Kind = protocol.EntryDelete
					delete(model, address{e.Table, string(e.Key)})
				}
				s.Apply(protocol.Entries{}.Append(e))
			}
			require.Equal(t, model, contentsOf(t, s), "seed %d", seed)
		}
		require.Equal(t, 1<<cellBits+1, s.Pieces())
		s.Clear(func(first ring.Place) bool { return first > last })
		maps.DeleteFunc(model, func(a address, _ protocol.Stamp) bool { return ring.Chord.Place([]byte(a.key)) > last })
		require.Equal(t, model, contentsOf(t, s), "seed %d", seed)
	}
}

func TestAScanMissesNothingWhereverAMergeMeetsIt(t *testing.T) {
	keys := crowdedKeys(100)
	for before := 1; before < len(keys); before++ {
		s, _ := storeOf(keys)
		s.Bound(ring.Span{Low: firstCell / 2, High: firstCell / 4 * 3})
		seen := map[string]bool{}
		at := s.Scan(0, Everywhere, func(e protocol.Entry, _ protocol.Entries) bool {
			seen[string(e.Key)] = true
			return len(seen) < before
		})
		for range 1 + before%5 {
			s.Merge(nowhere, 20)
		}
		s.Scan(at, Everywhere, func(e protocol.Entry, _ protocol.Entries) bool {
			seen[string(e.Key)] = true
			return true
		})
		require.Len(t, seen, len(keys), "after %d records", before)
	}
}
