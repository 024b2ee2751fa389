package memtable

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func positionOf(overlay ring.Overlay, e protocol.Entry) Position {
	return KeyOf(overlay, e.Table, e.Key).Position(overlay)
}

// Clients of one release work out the positions that peers of another list by.
func TestPositionsNeverChange(t *testing.T) {
	assert.EqualValues(t, uint64(0x8ad49b858), KeyOf(ring.Ring, 1, []byte("Aruba")).Position(ring.Ring))
	assert.EqualValues(t, uint64(0x80fa8afe), KeyOf(ring.Chord, 7, []byte("Aruba")).Position(ring.Chord))
}

func TestAListShowsEachRecordOnceWhateverHappensBetweenItsPages(t *testing.T) {
	keys := crowdedKeys(3000)
	for seed := range uint64(10) {
		random, seen := rand.New(rand.NewPCG(seed, 3)), map[string]int{}
		stay := keys[:[]int{100, 1500}[seed%2]]
		s, _ := storeOf(stay)
		var last Position
		for i, at := 0, Position(0); i == 0 || at != 0; i++ {
			left := 1 + random.IntN(30)
			at = s.List(at, Everywhere, 1, func(e protocol.Entry, _ protocol.Entries) bool {
				require.LessOrEqual(t, last, positionOf(ring.Chord, e))
				last, left = positionOf(ring.Chord, e), left-1
				seen[string(e.Key)]++
				return left > 0
			})
			for range 40 { // the index grows, and slots are used again
				e := record(keys[len(stay)+random.IntN(len(keys)-len(stay))], protocol.Stamp{Version: 2})
				e.Kind = []protocol.EntryKind{protocol.EntryPut, protocol.EntryDelete}[random.IntN(2)]
				s.Apply(protocol.Entries{}.Append(e))
			}
			if random.IntN(3) == 0 {
				s.Merge(nowhere, 200)
			} else {
				s.Cut(ring.Place(random.Uint64())&firstCell, 200)
			}
		}
		for _, key := range stay {
			require.Equal(t, 1, seen[key], "seed %d, key %s", seed, key)
		}
	}
}

func TestRecordsOfOnePositionComeOnOnePage(t *testing.T) {
	var twins []string
	// The keys have one pos on Ring, so two of about 2¹⁴ share a position.
	for i, first := 0, map[Position]string{}; twins == nil; i++ {
		key := fmt.Sprintf("%06d%06d", i, 999999-i)
		at := KeyOf(ring.Ring, 1, []byte(key)).Position(ring.Ring)
		if other, shared := first[at]; shared {
			twins = []string{other, key}
		}
		first[at] = key
	}
	s := NewStore(ring.Ring, nil)
	for _, key := range twins {
		s.Apply(protocol.Entries{}.Append(record(key, protocol.Stamp{})))
	}
	var page []string
	s.List(0, Everywhere, 1, func(e protocol.Entry, _ protocol.Entries) bool {
		page = append(page, string(e.Key))
		return false
	})
	assert.ElementsMatch(t, twins, page)
}

// A dump is a scan, and its restore fills a piece in that order.
func TestLoadingAListMakesNoLongProbes(t *testing.T) {
	var hashes []uint32
	for i := range 50000 {
		hashes = append(hashes, Hash(1, fmt.Append(nil, i)))
	}
	slices.SortFunc(hashes, func(a, b uint32) int { return int(positionIn(0, a)) - int(positionIn(0, b)) })
	table, probes := new(Table), 0
	for i, hash := range hashes {
		e := record(fmt.Sprint(i), protocol.Stamp{})
		table.Put(hash, e, protocol.Entries{}.Append(e))
		at, _, _ := table.find(hash, e.Table, e.Key)
		probes += (at - table.home(hash) + len(table.index)) % len(table.index)
	}
	assert.Less(t, probes/len(hashes), 20, "in order of hash it would be thousands")
}

func BenchmarkList(b *testing.B) {
	const records = 1_000_000
	s := NewStore(ring.Chord, nil)
	for i := range records {
		s.Apply(protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: fmt.Append(nil, i), Value: make([]byte, 100)}))
	}
	for b.Loop() {
		s.List(0, Everywhere, 1, func(protocol.Entry, protocol.Entries) bool { return true })
	}
}
