package peerhost

import (
	"context"
	"errors"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Wait says what a command does about BUSY.
type Wait bool

// The choices.
const (
	// ReportBusy is for a typed command, which gets the server's answer.
	ReportBusy Wait = false
	// WaitOutBusy is for a peer that nobody types at. It waits while ctx lasts.
	WaitOutBusy Wait = true
)

// command runs a command of the peer. One that was undone by a death or a
// failover is tried again for a while, because nothing of it remains.
func (n *Node) command(ctx context.Context, wait Wait, start func(peer.Done)) (result peer.Result, _ error) {
	var troubled time.Time
	again := func(failure *protocol.Failure) bool {
		switch {
		case failure.Reason == protocol.Busy && wait == WaitOutBusy:
			return true
		case failure.Reason == protocol.Busy && troubled.IsZero():
			return false
		case troubled.IsZero():
			troubled = time.Now()
		}
		if failure.Reason == protocol.Standby && !n.peer.Requester().Servers.Several() {
			return time.Since(troubled) < time.Second
		}
		return n.peer.Requester().Retries(requester.ChangeView, failure) && time.Since(troubled) < client.DefaultTimeout
	}
	failure := conn.Retry(ctx, again, func() (failure *protocol.Failure) {
		result, failure = conn.Await(ctx, n.loop, func(done func(peer.Result, *protocol.Failure)) { start(done) })
		return failure
	})
	if failure != nil && failure.Reason == protocol.Timeout && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		failure = protocol.Failf(protocol.Timeout, "it was not done in time; is the server at %s running?", &n.peer.Requester().Servers)
	}
	return result, conn.Public(failure)
}

// Setup is the arguments of setup-dht.
type Setup struct {
	N       int
	Name    ring.Name
	Overlay ring.Overlay
	Backups int
	// Table has been checked, so a bad file is refused before anything changes.
	// With none, the DHT is empty.
	Table *dataset.Table
	// Progress, if not nil, is told how many records have been sent. It must not
	// block or call the node.
	Progress func(records int)
}

// Setup builds a DHT led by this peer, and returns its view once every record
// has been acknowledged.
func (n *Node) Setup(ctx context.Context, s Setup) (*ring.View, error) {
	req, records := protocol.Setup{N: s.N, Overlay: s.Overlay, Backups: s.Backups, Empty: s.Table == nil}, 0
	if req.Name = s.Name; !req.Empty {
		req.Table, records = ring.Table{Columns: s.Table.Columns, Key: s.Table.Key}, s.Table.Records
	}
	reading, stop := context.WithCancel(ctx)
	defer stop()
	result, err := n.command(ctx, ReportBusy, func(done peer.Done) {
		n.peer.Setup(req, peer.Source{Records: records, Fetch: n.readRows(reading, s)}, done)
	})
	return result.View, err
}

// Join takes the peer into the DHT, and returns the new view. With WaitOutBusy,
// a peer that is a member already, from its data folder, succeeds.
func (n *Node) Join(ctx context.Context, name ring.Name, wait Wait) (*ring.View, error) {
	result, err := n.command(ctx, wait, func(done peer.Done) {
		if wait == WaitOutBusy {
			n.peer.BeMember(name, done)
			return
		}
		n.peer.Join(name, done)
	})
	return result.View, err
}

// Leave hands the peer's records over, and returns the view without it.
func (n *Node) Leave(ctx context.Context, name ring.Name, wait Wait) (*ring.View, error) {
	result, err := n.command(ctx, wait, func(done peer.Done) { n.peer.Leave(name, done) })
	return result.View, err
}

// StepDown hands a member's duties to the other holders of its records, before a restart.
// Only chord has that.
func (n *Node) StepDown(ctx context.Context) error {
	if view := n.Status().View; view == nil || view.Overlay != ring.Chord {
		return nil
	}
	_, err := n.command(ctx, WaitOutBusy, n.peer.StepDown)
	if err == nil {
		time.Sleep(100 * time.Millisecond) // clients with the old view get STALE, which is quicker than silence
	}
	return err
}

// Stalled is the failure of a command that has made no progress for a time. It
// blames the server only if that is silent.
func (n *Node) Stalled(since time.Duration) (failure *protocol.Failure) {
	failure = protocol.Failf(protocol.Timeout, "it made no progress for %s", since)
	n.loop.Do(func() {
		if servers := &n.peer.Requester().Servers; servers.AnySilent(since / 2) {
			failure = servers.Silence()
		}
	})
	return failure
}

// Teardown ends the DHT that this peer leads.
func (n *Node) Teardown(ctx context.Context, name ring.Name) error {
	_, err := n.command(ctx, ReportBusy, func(done peer.Done) { n.peer.Teardown(name, done) })
	return err
}

// Typed sends dht-complete, dht-rebuilt or teardown-complete as typed by hand.
func (n *Node) Typed(ctx context.Context, kind protocol.Kind, name, newLeader ring.Name) error {
	_, err := n.command(ctx, ReportBusy, func(done peer.Done) { n.peer.Typed(kind, name, newLeader, done) })
	return err
}
