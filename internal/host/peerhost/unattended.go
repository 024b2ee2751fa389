package peerhost

import (
	"context"
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file is for peers that nobody types at. They wait for whatever is not there yet.

// waiting tells the operator why nothing happens, unless that was the last thing said.
func (n *Node) waiting(why string) {
	if old := n.waitsFor.Swap(&why); n.cfg.Announce != nil && (old == nil || *old != why) {
		n.cfg.Announce("waiting: " + why)
	}
}

// passes reports whether a failure may be gone when the server or the DHT is back.
func passes(failure *protocol.Failure) bool {
	switch failure.Reason {
	case protocol.Busy, protocol.Standby, protocol.Timeout, protocol.Unavailable, protocol.Stale, protocol.NoDHT:
		return true
	}
	return false
}

// persist repeats a step while its failures may pass. It announces those that last.
func (n *Node) persist(ctx context.Context, step func() *protocol.Failure) error {
	const unremarkable = 2 * time.Second
	began := time.Now()
	again := func(failure *protocol.Failure) bool {
		if passes(failure) && ctx.Err() == nil && (failure.Reason == protocol.NoDHT || time.Since(began) > unremarkable) {
			n.waiting(failure.Message)
		}
		return passes(failure)
	}
	return conn.Public(conn.Retry(ctx, again, step))
}

// Enrol registers the peer at the address by which this host reaches the server,
// or at the advertised one.
func (n *Node) Enrol(ctx context.Context, name ring.Name) error {
	if err := protocol.CheckHostName(name); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if self := n.Status().Identity; self.Name != "" {
		return n.registerAgain(self, name, self.Addr)
	}
	var addr netip.AddrPort
	return n.persist(ctx, func() (failure *protocol.Failure) {
		// The server may have taken an earlier try, so the address stays while it can.
		if !addr.IsValid() || !n.cfg.Advertise.IsValid() && !conn.IsLocal(addr.Addr()) {
			if addr, failure = n.bindOwnChoice(); failure != nil {
				return failure
			}
		}
		return n.enrolAt(ctx, name, addr)
	})
}

func (n *Node) enrolAt(ctx context.Context, name ring.Name, addr netip.AddrPort) *protocol.Failure {
	_, failure := conn.Await(ctx, n.loop, func(done func(peer.Result, *protocol.Failure)) { n.peer.Enrol(name, addr, done) })
	return failure
}

// Enlist makes the peer a member, however long that takes, and returns the view.
// It calls noDHT, perhaps often, while there is nothing to join.
func (n *Node) Enlist(ctx context.Context, noDHT func()) (view *ring.View, _ error) {
	err := n.persist(ctx, func() *protocol.Failure {
		self := n.Status().Identity
		if self.Name == "" {
			return notRegistered()
		}
		switch turn, failure := n.mayJoin(ctx, self); {
		case failure != nil:
			return failure
		case turn.NoDHT:
			noDHT()
			return protocol.Failf(protocol.NoDHT, "%s", turn.Wait)
		case turn.Wait != "":
			return protocol.Failf(protocol.Busy, "%s", turn.Wait)
		}
		result, failure := conn.Await(ctx, n.loop, func(done func(peer.Result, *protocol.Failure)) { n.peer.BeMember(self.Name, done) })
		view = result.View
		return failure
	})
	return view, err
}

func (n *Node) mayJoin(ctx context.Context, self peer.Identity) (protocol.Turn, *protocol.Failure) {
	turn, failure := conn.Await(ctx, n.loop, func(done func(protocol.Turn, *protocol.Failure)) {
		body := protocol.Encode(protocol.Credentials{Name: self.Name, Token: self.Token})
		n.peer.Requester().Servers.Call(protocol.KindMayJoin, body, 0, transport.Typed(done))
	})
	if failure != nil && failure.Reason == protocol.BadRequest {
		return turn, nil // an older server gives no turns
	}
	return turn, failure
}

func notRegistered() *protocol.Failure {
	return protocol.Failf(protocol.NotRegistered, "this peer is not registered; try: register NAME IP PORT")
}
