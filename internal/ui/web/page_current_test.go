//go:build system

package web

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestPageLeavesNoOldAnswerUp(t *testing.T) {
	f := start(t, up.Config{Peers: 2})
	f.put("record?table=notes&key=ab", `{}`)
	b := browsertest.Visit(t, f.site.URL())
	ask(b, "Aruba")
	b.Choose("#table", "notes")
	b.AwaitText("#answer", "Type a key")
	b.AwaitCount("#members .owner", 0)

	ask(b, "ab")
	b.Click("#members .owner .body")
	b.AwaitText("#records", "ab")
	// Both keys have one sum, and so one owner, whose count stays as it is.
	f.put("record?table=notes&key=ba", `{}`)
	require.Equal(t, http.StatusOK, f.do(http.MethodDelete, "/api/v1/record?table=notes&key=ab", "").code)
	b.Await(`[...document.querySelectorAll("#records span")].map((e) => e.textContent).join() === "ba"`)
	b.AwaitText("#answer .dated", "may have changed")

	f.put("record?table=notes&key=brief&ttl=2s", `{}`)
	ask(b, "brief")
	b.AwaitText("#answer .miss", "The record has expired")

	ask(b, "ba")
	require.NoError(t, f.site.Close())
	again, err := Listen(f.site.addr.String(), Config{Server: startCluster(t, up.Config{Peers: 2}).Server})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, again.Close()) })
	b.AwaitText("#answer", "Type a key")
}

func TestPageKeepsThePlaceAndTellsALeaveFromADeath(t *testing.T) {
	f := start(t, up.Config{Peers: 6, Backups: 2})
	b := browsertest.Visit(t, f.site.URL())
	b.Resize(1440, 810)
	require.NoError(t, f.cluster.Node("bob").Quit(t.Context()))
	b.AwaitText("#news", "bob left")
	assert.Empty(t, b.Each("#ghosts g", "e.textContent"))
	require.NoError(t, f.cluster.Kill("frank"))
	b.AwaitText("#news", "closed without frank")
	b.Choose("#chosen", "alice")
	// The entry peer is random, and the picture should have a path.
	for try := 0; try < 20 && len(b.Each("#hops > g", arrowEnds)) < 2; try++ {
		ask(b, "Aruba")
	}
	b.AwaitText("#diagram .reply", "SUCCESS query")
	b.Picture("page")

	b.AwaitText("#range", "1–25 of")
	browsertest.Evaluate[int](b, `document.querySelector("#peer-scroll").scrollTop = 200`)
	b.Click("#next")
	b.AwaitText("#range", "26–")
	assert.Equal(t, []string{"0"}, b.Each("#peer-scroll", "String(e.scrollTop)"))
	browsertest.Evaluate[bool](b, `new Promise((done) => Object.assign(document.querySelector("#paper"), {onscroll: () => done(true), scrollTop: 0}))`)
	f.put("record?table=other&key=k", `{}`)
	b.AwaitText("#table", "other")
	b.AwaitText("#tally", "There is more")
	b.AwaitText("#range", "26–")
	assert.Equal(t, []string{"0"}, b.Each("#paper", "String(e.scrollTop)"))

	b.Click("#theme")
	b.Reload()
	assert.Equal(t, []string{"dark"}, b.Each("html", "e.dataset.theme"))
}

// The server's list is held still here, in states that a real one passes quickly or seldom.
func TestPageWordsWhatTheServerIsDoing(t *testing.T) {
	var status atomic.Pointer[statusJSON]
	show := func(list protocol.PeerList, active bool) { status.Store(new(ringstatus.Of(list, active))) }
	show(protocol.PeerList{Phase: protocol.PhaseNone, Problems: []string{"the server builds a DHT once 3 peers wait with --join, and has 2"}}, true)
	mux := http.NewServeMux()
	addFiles(mux, "/", page, true)
	mux.Handle("/api/v1/events", handler(newHub(func(trace.Sink) {}, func() statusJSON { return *status.Load() }).serve))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	b := browsertest.Visit(t, server.URL)
	b.AwaitText("#empty", "once 3 peers wait with --join")
	assert.Empty(t, b.Each("#empty code, #alerts p", "e.textContent"))

	list := protocol.PeerList{Phase: protocol.PhaseReady, View: &ring.View{DHT: 1, Epoch: 1, Overlay: ring.Ring}}
	var members []ring.Member
	for i, name := range []ring.Name{"storage-01", "storage-02", "storage-03", "eu-west-a-large", "eu-west-b-large"} {
		members = append(members, ring.Member{Name: name, Life: ring.Life(i + 1)})
		list.Peers = append(list.Peers, protocol.PeerInfo{Name: name, State: protocol.InDHT})
	}
	list.View.Seat(members)
	show(list, true)
	b.AwaitText("#news", "found its DHT of 5 again")
	b.AwaitText("#lanes", "02")
	for _, labels := range []string{"#members .name", "#lanes text:not(.outside)"} {
		assert.Equal(t, 5, browsertest.Evaluate[int](b, `new Set([...document.querySelectorAll("`+labels+`")].map((e) => e.textContent)).size`), b.Each(labels, "e.textContent"))
	}

	list.Servers = []protocol.ServerInfo{
		{Name: "a:1500", Addr: netip.MustParseAddrPort("10.0.0.1:1500"), State: protocol.ServerStandby},
		{Name: "b:1500", State: protocol.ServerActive}, {Name: "c:1500", State: protocol.ServerMissing},
	}
	show(list, false)
	b.AwaitText("#servers .missing", "c:1500 missing")
	b.AwaitText("#tally", "the active one, b:1500")
	b.AwaitText("#phase", "Ready")

	list.View, list.Peers = list.View.Clone(), list.Peers[:4]
	list.View.Seat(members[:4])
	show(list, false)
	b.AwaitText("#news", "goes on without eu-west-b-large")
	assert.Empty(t, b.Each("#ghosts g", "e.textContent"), "a standby does not know that it died")
}
