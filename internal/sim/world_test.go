package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var (
	lan   = Network{MinDelay: 100 * time.Microsecond, MaxDelay: 300 * time.Microsecond}
	lossy = Network{Loss: 0.2, Duplication: 0.1, MinDelay: 100 * time.Microsecond, MaxDelay: 10 * time.Millisecond}
)

// fixture is a world with a DHT, a client, and the trace since the set-up.
type fixture struct {
	*World
	t      *testing.T
	client *Host
	rows   []Row
	events []trace.Event
}

func build(t *testing.T, cfg Config, n int, overlay ring.Overlay, backups int) *fixture {
	t.Helper()
	f := &fixture{t: t, rows: Rows(120)}
	if cfg.Network == (Network{}) {
		cfg.Network = lan
	}
	cfg.Sink = func(e trace.Event) { f.events = append(f.events, e) }
	f.World = New(cfg)
	require.NoError(t, f.Build(Shape{N: n, Overlay: overlay, Backups: backups, Rows: f.rows}))
	f.client = f.AddClient()
	return f
}

func onBothOverlays(t *testing.T, test func(*testing.T, ring.Overlay)) {
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		t.Run(string(overlay), func(t *testing.T) { test(t, overlay) })
	}
}

func (f *fixture) member(id int) *Host { return f.Host(f.View().Members[id]) }

func (f *fixture) free() *Host {
	f.t.Helper()
	h := f.AddPeer()
	require.NoError(f.t, h.Register())
	return h
}

// heals waits for a whole ring of n, and reads every row.
func (f *fixture) heals(n int, limit time.Duration) {
	f.t.Helper()
	f.Poll(limit, func() bool { return f.Healthy() == nil && f.View().Size() == n })
	require.NoError(f.t, f.Healthy())
	require.Equal(f.t, n, f.View().Size())
	for _, row := range f.rows {
		answer := f.client.Get(row.Key)
		require.NoError(f.t, answer.Err)
		require.Equal(f.t, row.Value, answer.Value)
	}
}

// rowOf returns a row that a member owns.
func (f *fixture) rowOf(id ring.ID) *Row {
	for i, row := range f.rows {
		if v := f.View(); v.Owner(v.Overlay.Place([]byte(row.Key))) == id {
			return &f.rows[i]
		}
	}
	require.FailNow(f.t, "the member owns no row")
	return nil
}

// sent lists the requests of some kinds that were sent.
func (f *fixture) sent(kinds ...protocol.Kind) (events []trace.Event) {
	for _, e := range f.events {
		for _, kind := range kinds {
			if e.Dir == trace.Send && e.Reply == "" && e.Kind == kind.String() {
				events = append(events, e)
			}
		}
	}
	return events
}

// untilSent runs until a request of a kind is sent.
func (f *fixture) untilSent(kind protocol.Kind) {
	f.t.Helper()
	f.events = nil
	require.True(f.t, f.Until(time.Minute, func() bool { return len(f.sent(kind)) > 0 }), "%s is never sent", kind)
}
