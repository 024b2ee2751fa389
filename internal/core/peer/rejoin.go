package peer

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// rejoiner is an evicted peer's way back in. A join that fails stops everyone's
// writes for seconds, so the peer first makes sure that it reaches the members.
type rejoiner struct {
	*parts
	trying bool
	// pause grows with each failure, and the next try is at notBefore.
	pause, notBefore transport.Time
}

func (rj *rejoiner) wantsBack() bool {
	return rj.membership.state == evicted && !rj.disk.stuck && rj.participant.change == nil && rj.initiator.initiative == nil && rj.hello.known == rj.membership.share.view.DHT
}

func (rj *rejoiner) comeBack() transport.Time {
	switch {
	case rj.trying || !rj.wantsBack():
	case rj.now() < rj.notBefore:
		return rj.notBefore
	default:
		rj.trying = true
		rj.requester.Servers.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}), 0, transport.Typed(rj.soundOut))
	}
	return transport.Never
}

func (rj *rejoiner) soundOut(list protocol.PeerList, failure *protocol.Failure) {
	done := countdown(len(list.Peers)+1, func() {
		if failure != nil || !rj.wantsBack() {
			rj.endTry(rj.timing.PingInterval)
			return
		}
		rj.rejoin()
	})
	for _, other := range list.Peers {
		if other.State == protocol.Free || other.Silent {
			done()
			continue
		}
		rj.ep.Call(other.Addr, protocol.KindCensus, protocol.Encode(protocol.RefOf(list.View)), 0, func(_ []byte, trouble *protocol.Failure) {
			if trouble != nil && trouble.Reason == protocol.Timeout {
				rj.ep.Trace.Notef("I do not join again yet: %s", trouble.Message)
				failure = trouble
			}
			done()
		})
	}
	done()
}

func (rj *rejoiner) rejoin() {
	rj.ep.Trace.Why("I was evicted, and join again")
	rj.initiator.Join(rj.name(), func(_ Result, failure *protocol.Failure) {
		switch {
		case failure == nil:
			rj.pause = 0
		case failure.Reason != protocol.Busy:
			rj.pause = min(max(2*rj.pause, rj.timing.FailAfter), 8*rj.timing.FailAfter)
		}
		rj.endTry(max(rj.pause, rj.timing.PingInterval))
	})
}

// endTry ends a try, whatever came of it.
func (rj *rejoiner) endTry(pause transport.Time) {
	rj.trying, rj.notBefore = false, rj.now()+pause/2+transport.Time(rj.ep.Random.Int64N(int64(pause)))
}
