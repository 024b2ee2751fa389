package peer

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// comeback is an evicted peer's way back in. A join that fails stops everyone's
// writes for seconds, so the peer first makes sure that it reaches the members.
type comeback struct {
	trying bool
	// pause grows with each failure, and the next try is at notBefore.
	pause, notBefore transport.Time
}

func (p *Peer) wantsBack() bool {
	return p.evicted && !p.stuck && p.change == nil && p.initiative == nil && p.link.known == p.tenure.view.DHT
}

func (p *Peer) comeBack() transport.Time {
	b := &p.comeback
	switch {
	case b.trying || !p.wantsBack():
	case p.now() < b.notBefore:
		return b.notBefore
	default:
		b.trying = true
		p.requester.Servers.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}), 0, transport.Typed(p.soundOut))
	}
	return transport.Never
}

func (p *Peer) soundOut(list protocol.PeerList, failure *protocol.Failure) {
	done := countdown(len(list.Peers)+1, func() {
		if failure != nil || !p.wantsBack() {
			p.endTry(p.timing.PingInterval)
			return
		}
		p.rejoin()
	})
	for _, other := range list.Peers {
		if other.State == protocol.Free || other.Silent {
			done()
			continue
		}
		p.ep.Call(other.Addr, protocol.KindCensus, protocol.Encode(protocol.RefOf(list.View)), 0, func(_ []byte, trouble *protocol.Failure) {
			if trouble != nil && trouble.Reason == protocol.Timeout {
				p.ep.Trace.Notef("I do not join again yet: %s", trouble.Message)
				failure = trouble
			}
			done()
		})
	}
	done()
}

func (p *Peer) rejoin() {
	b := &p.comeback
	p.ep.Trace.Why("I was evicted, and join again")
	p.Join(p.self.Name, func(_ Result, failure *protocol.Failure) {
		switch {
		case failure == nil:
			b.pause = 0
		case failure.Reason != protocol.Busy:
			b.pause = min(max(2*b.pause, p.timing.FailAfter), 8*p.timing.FailAfter)
		}
		p.endTry(max(b.pause, p.timing.PingInterval))
	})
}

// endTry ends a try, whatever came of it.
func (p *Peer) endTry(pause transport.Time) {
	p.comeback.trying, p.comeback.notBefore = false, p.now()+pause/2+transport.Time(p.ep.Random.Int64N(int64(pause)))
}
