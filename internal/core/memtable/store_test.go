package memtable

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type address struct {
	table ring.TableID
	key   string
}

// contents is the model of a store: the stamp of each record.
type contents map[address]protocol.Stamp

func contentsOf(t *testing.T, s *Store) contents {
	all, size := contents{}, 0
	var totals counts
	for i, at := 0, Cursor(0); i == 0 || at != 0; i++ {
		at = s.Scan(at, Everywhere, func(e protocol.Entry, raw protocol.Entries) bool {
			found, _ := s.Find(KeyOf(s.overlay, e.Table, e.Key), e.Table, e.Key)
			_, twice := all[address{e.Table, string(e.Key)}]
			require.True(t, found.Stamp == e.Stamp && !twice, "%s", e.Key)
			all[address{e.Table, string(e.Key)}], size = e.Stamp, size+len(raw)
			totals.add(e.Table, 1, int64(len(raw)+RecordOverhead))
			return len(all)%7 != 0
		})
	}
	require.EqualValues(t, size, s.EntryBytes())
	require.ElementsMatch(t, totals, s.counts)
	return all
}

func TestAStoreBehavesLikeAMap(t *testing.T) {
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		random, s, model := rand.New(rand.NewPCG(5, 6)), NewStore(overlay, nil), contents{}
		view := &ring.View{Tables: []ring.Table{{ID: 1}, {ID: 2}}, LastTable: 2}
		for now := protocol.Millis(1); now <= 80; now++ {
			for i := range 300 {
				a := address{view.Tables[random.IntN(2)].ID, fmt.Sprint("key ", random.IntN(2000))}
				e := record(a.key, protocol.Stamp{Version: protocol.Version(now)<<10 + protocol.Version(i)}, a.key, "v")
				if e.Table = a.table; i%3 == 0 {
					e.Deadline = now + 1 + protocol.Millis(random.IntN(20))
				}
				if model[a] = e.Stamp; i%5 == 0 {
					e.Kind = protocol.EntryDelete
					delete(model, a)
				}
				s.Apply(protocol.Entries{}.Append(e))
			}
			// The span ends at a key, which is the awkward place for a cut.
			last := overlay.Place(fmt.Append(nil, "key ", random.IntN(2000)))
			chosen, removed := func(p ring.Place) bool { return p <= last }, contents{}
			remove := func(gone func(address, protocol.Stamp) bool) {
				maps.DeleteFunc(model, func(a address, stamp protocol.Stamp) bool {
					if gone(a, stamp) {
						removed[a] = stamp
					}
					return gone(a, stamp)
				})
			}
			inSpan := func(a address, _ protocol.Stamp) bool { return chosen(overlay.Place([]byte(a.key))) }
			switch s.Bound(ring.Span{Low: last, High: last}); now % 8 {
			case 1:
				remove(inSpan)
				require.Equal(t, removed, contentsOf(t, s.Take(chosen)))
			case 3:
				remove(inSpan)
				s.Clear(chosen)
			case 5:
				remove(func(a address, _ protocol.Stamp) bool { return a.table == view.LastTable })
				view.LastTable++
				view.Tables[1].ID = view.LastTable
				require.Equal(t, len(model), s.Count(Everywhere, view))
				for i, at := 0, Cursor(0); i == 0 || at != 0; i++ {
					at = s.Purge(at, view, 50)
				}
				require.False(t, s.HoldsDropped(view))
			default:
				remove(func(a address, stamp protocol.Stamp) bool { return inSpan(a, stamp) && stamp.Due(now) })
				for earliest := now; earliest <= now; {
					_, earliest = s.Sweep(nil, chosen, now, 128)
				}
			}
			require.Equal(t, model, contentsOf(t, s), "%s at %d", overlay, now)
		}
	}
}
