//go:build system

package web

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A real move is over too soon to be looked at, so the server's list is held still here.
func TestPageShowsAMoveAndTheSpanThatIsShort(t *testing.T) {
	view := &ring.View{DHT: 1, Epoch: 2, Overlay: ring.Chord, Backups: 1}
	view.Seat([]ring.Member{{Name: "alice", Life: 1}, {Name: "bob", Life: 2}, {Name: "carol", Life: 3}})
	whole := protocol.PeerList{Phase: protocol.PhaseReady, View: view}
	for _, m := range view.Members {
		whole.Peers = append(whole.Peers, protocol.PeerInfo{Name: m.Name, State: protocol.InDHT, Records: 4000})
	}
	moving := whole
	moving.View, moving.Short = view.Clone(), 4000
	moving.View.Spans = view.Placements()
	moving.View.Spans[0].Holders = []ring.ID{0, 2}
	moving.View.Spans[1].Holders = []ring.ID{1}
	moving.Moving = &protocol.Moving{Purpose: "a repair", Records: 4000, Copied: 1000, Feeds: []protocol.Feed{{Span: view.Span(1), From: view.Members[1], To: view.Members[2]}}}

	var list atomic.Pointer[protocol.PeerList]
	list.Store(&moving)
	mux := http.NewServeMux()
	addFiles(mux, "/", page, true)
	mux.Handle("/api/v1/events", handler(newHub(func(trace.Sink) {}, func() statusJSON { return ringstatus.Of(*list.Load(), true) }).serve))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	b := browsertest.Visit(t, server.URL)
	b.AwaitText("#phase", "Serving during a repair")
	b.AwaitText("#underway", "1,000 of 4,000 records copied: bob → carol")
	b.AwaitText("#facts", "short of copies4,000")
	assert.Equal(t, []string{"bob carol"}, b.Each("#feeds > g", arrowEnds))
	assert.Equal(t, []string{view.Span(1).String() + ": at bob; short of copies"}, b.Each("#spans .short", "e.textContent"))
	b.Choose("#chosen", "alice")
	b.AwaitText("#about", "backed up by carol, and backs up carol")
	b.AwaitCount("#spans .held", 2)

	list.Store(&whole)
	b.AwaitText("#about", "backed up by bob")
	b.AwaitCount("#spans .short, #feeds > g, #underway *", 0)
}
