package peer

import (
	"github.com/ringdht/ringdht/internal/core/backoff"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// rejoiner takes an evicted peer back into the DHT. A join that fails stops everyone's
// writes for seconds, so the peer first makes sure that it reaches the members.
type rejoiner struct {
	*env
	membership *membership
	may        *permissions
	contact    *serverContact
	initiator  *initiator

	trying  bool
	backoff backoff.Backoff
}

func (rj *rejoiner) shouldRejoin() bool {
	return rj.may.rejoin() && !rj.initiator.isBusy() && rj.contact.serverDHT() == rj.membership.lastShare().view.DHT
}

func (rj *rejoiner) advance() transport.Time {
	switch {
	case rj.trying || !rj.shouldRejoin():
	case rj.backoff.Waiting(rj.now()):
		return rj.backoff.NotBefore()
	default:
		rj.trying = true
		rj.requester.Servers.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}), 0, transport.Typed(rj.probeMembers))
	}
	return transport.Never
}

// probeMembers calls every member that the server hears from, and joins if all answer.
func (rj *rejoiner) probeMembers(list protocol.PeerList, failure *protocol.Failure) {
	done := countdown(len(list.Peers)+1, func() {
		if failure != nil || !rj.shouldRejoin() {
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
			rj.backoff.Reset()
		case failure.Reason != protocol.Busy:
			rj.backoff.Fail(rj.now(), rj.timing.FailAfter, 8*rj.timing.FailAfter)
		}
		rj.endTry(max(rj.backoff.Delay(), rj.timing.PingInterval))
	})
}

// endTry sets the next try about a delay away. The jitter keeps evicted peers from trying together.
func (rj *rejoiner) endTry(delay transport.Time) {
	rj.trying = false
	rj.backoff.RetryAt(rj.now() + delay/2 + transport.Time(rj.ep.Random.Int64N(int64(delay))))
}
