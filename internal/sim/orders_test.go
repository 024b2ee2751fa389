package sim

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// These tests send a peer what only a deposed or a faulty server would. It must refuse,
// and lose nothing.

// actAsServer gives the fixture's client the standby's address, so the peers heed it.
func actAsServer(t *testing.T, overlay ring.Overlay) *fixture {
	f := build(t, Config{Standbys: 1, DurablePeers: true}, 3, overlay, 1)
	standby := f.standbys()[0]
	standby.Crash()
	f.client.Move(standby.Addr)
	return f
}

func (f *fixture) order(kind protocol.Kind, body any) error {
	_, err := f.callPeer(f.member(0), kind, protocol.Encode(body))
	return err
}

// sameViewAgain proposes the current view under a later epoch.
func (f *fixture) sameViewAgain(ahead ring.Epoch) protocol.Prepare {
	next := f.View().Clone()
	next.Epoch += ahead
	return protocol.Prepare{Ref: protocol.RefOf(next), Cause: protocol.CauseCatalog, Base: f.View().Epoch, Next: next, Direct: true, Level: protocol.OwnLevel}
}

func TestALatePrepareDoesNotUndoALaterChange(t *testing.T) {
	f := actAsServer(t, ring.Chord)
	require.NoError(t, f.order(protocol.KindPrepare, f.sameViewAgain(2)))
	assert.ErrorIs(t, f.order(protocol.KindPrepare, f.sameViewAgain(1)), protocol.Stale)
	assert.NoError(t, f.order(protocol.KindSurvey, f.sameViewAgain(2).Ref), "the later change goes on")
}

func TestAPrepareThatDoesNotFitIsRefused(t *testing.T) {
	f := actAsServer(t, ring.Chord)
	require.NoError(t, f.makeTable("another"))
	for refusal, spoil := range map[string]func(*protocol.Prepare){
		"holds records of another DHT": func(p *protocol.Prepare) { p.DHT++ },
		"ahead of the server":          func(p *protocol.Prepare) { p.Base-- },
		"does not hold epoch":          func(p *protocol.Prepare) { p.Base++ },
		"view is malformed":            func(p *protocol.Prepare) { p.Next.Members = nil },
		"is malformed":                 func(p *protocol.Prepare) { *p = p.Abridge(f.View()); p.TablesAfter++ },
		"the dhtpeer":                  func(p *protocol.Prepare) { p.Next.Level++ },
		"the dhtserver is of an older": func(p *protocol.Prepare) { p.Level = 0 },
	} {
		req := f.sameViewAgain(2)
		spoil(&req)
		assert.ErrorContains(t, f.order(protocol.KindPrepare, req), refusal)
	}
	f.heals(3, 0)
}

func TestStepsOutOfOrderAreRefused(t *testing.T) {
	f := actAsServer(t, ring.Chord)
	current, req := protocol.RefOf(f.View()), f.sameViewAgain(1)
	assert.ErrorContains(t, f.order(protocol.KindTeach, protocol.Move{Ref: req.Ref}), "does not serve those spans")
	require.NoError(t, f.order(protocol.KindPrepare, req))
	assert.ErrorContains(t, f.order(protocol.KindLearn, protocol.Move{Ref: current}), "in the middle of a change")
	assert.ErrorContains(t, f.order(protocol.KindSeal, req.Ref), "has not handed over its records")
	assert.ErrorContains(t, f.order(protocol.KindResetID, protocol.Seat{Ref: req.Ref}), "has no place in this catalog")
	for _, kind := range []protocol.Kind{protocol.KindStore, protocol.KindCopy} {
		batch := protocol.Batch{DHT: req.DHT, Epoch: req.Epoch, Seq: 1}
		_, err := f.callPeer(f.member(0), kind, batch.Append(nil))
		assert.ErrorContains(t, err, "has no place for")
	}
	require.NoError(t, f.order(protocol.KindCommit, req.Ref))
	assert.Equal(t, current.Epoch, f.member(0).Peer.Status().View.Epoch, "a peer commits only what it has sealed")

	f.client = f.AddClient()
	assert.ErrorIs(t, f.order(protocol.KindRebuildDHT, protocol.Rebuild{Ref: req.Ref}), protocol.NotMember)
}

// The specified messages come with no survey, so a copy that is behind would be handed over.
func TestARestartedPeerRefusesToStoreItsRecordsAgain(t *testing.T) {
	f := actAsServer(t, ring.Ring)
	req, restarted := f.sameViewAgain(1), f.member(0)
	req.Cause, req.Direct, req.Refill = protocol.CauseLeave, false, true
	f.Server.Pause() // or it would repair first
	restarted.Crash()
	restarted.Start()
	assert.ErrorContains(t, f.order(protocol.KindPrepare, req), "is still catching up")
}
