package requester

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Each page is read in another view, with up to 300 members so that they share cells.
func TestAScanGoesOnFromItsPositionInAnyView(t *testing.T) {
	const records = 2000
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		random, store := rand.New(rand.NewPCG(1, 2)), memtable.NewStore(overlay, nil)
		for i := range records {
			store.Apply(protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: fmt.Append(nil, i)}))
		}
		seen := map[string]bool{}
		for from, done := memtable.Position(0), false; !done; {
			view := &ring.View{Overlay: overlay, Members: make([]ring.Member, 1+random.IntN(300))}
			for id := range view.Members {
				view.Members[id].Point = ring.Place(random.Uint64())
			}
			slices.SortFunc(view.Members, func(a, b ring.Member) int { return int(a.Point>>1) - int(b.Point>>1) })
			scan := NewScan(view, from, "")
			// It stops at a page that is needed, which is never among the records of one position.
			for left := 40; !scan.Done() && (left > 0 || !scan.NeedsPage()); {
				if scan.NeedsPage() {
					scan.Take(pageOf(store, view, scan.Member(), scan.Position(), 1+random.IntN(5)))
					continue
				}
				key := string(scan.Next().Key)
				require.False(t, seen[key], "%s comes twice on %s", key, overlay)
				seen[key], left = true, left-1
			}
			done = scan.Done()
			if !done {
				from = scan.Position()
			}
		}
		require.Equal(t, records, len(seen), overlay)
	}
}

func pageOf(store *memtable.Store, view *ring.View, id ring.ID, from memtable.Position, limit int) (page protocol.Page) {
	page.Next = uint64(store.List(from, memtable.Everywhere, 1, func(e protocol.Entry, raw protocol.Entries) bool {
		if view.Owner(view.Overlay.Place(e.Key)) == id {
			page.Entries, limit = append(page.Entries, raw...), limit-1
		}
		return limit > 0
	}))
	return page
}
