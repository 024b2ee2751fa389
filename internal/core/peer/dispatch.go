package peer

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// handle passes each message to the part that takes it.
func (p *Peer) handle(from transport.Caller, m protocol.Message) {
	if m.Role != protocol.RoleRequest {
		p.handleReply(from, m)
		return
	}
	switch m.Kind {
	case protocol.KindQuery, protocol.KindWrite:
		p.gather(from, m)
	case protocol.KindReplicate, protocol.KindReplicated, protocol.KindStore, protocol.KindCopy:
		p.onBatch(from, m)
	case protocol.KindPing:
		transport.Handle(p.ep, from, m, p.onPing)
	case protocol.KindFeed:
		transport.Handle(p.ep, from, m, p.learner.onFeed)
	case protocol.KindProbe:
		p.ep.Reply(from, protocol.Encode(protocol.Alive{Life: p.self.Life}))
		if p.requester.Servers.Has(from.Addr) {
			p.contact.heardServer()
		}
	case protocol.KindAside:
		transport.Handle(p.ep, from, m, p.asides.onAside)
	case protocol.KindScan:
		transport.Handle(p.ep, from, m, func(from transport.Caller, req protocol.Scan) {
			p.service.afterIntents(from, req.Table, func() { p.service.onScan(from, req) })
		})
	case protocol.KindTransact:
		transport.Handle(p.ep, from, m, p.transactions.onTransact)
	case protocol.KindCensus:
		transport.Handle(p.ep, from, m, p.service.onCensus)
	case protocol.KindGetView:
		transport.Handle(p.ep, from, m, p.service.onGetView)
	case protocol.KindSetID:
		transport.Handle(p.ep, from, m, p.spec.onSetID)
	case protocol.KindTeardown:
		transport.Handle(p.ep, from, m, p.spec.onTeardown)
	case protocol.KindResetID:
		transport.Handle(p.ep, from, m, p.spec.onResetID)
	case protocol.KindResetLeft:
		transport.Handle(p.ep, from, m, p.spec.onResetLeft)
	case protocol.KindResetRight:
		transport.Handle(p.ep, from, m, p.spec.onResetRight)
	case protocol.KindRebuildDHT:
		transport.Handle(p.ep, from, m, p.spec.onRebuildDHT)
	default:
		p.handleServer(from, m)
	}
}

func (p *Peer) handleServer(from transport.Caller, m protocol.Message) {
	if !p.requester.Servers.Has(from.Addr) {
		p.ep.Drop(transport.DropStranger, from.Addr)
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s is for a server, and this is a peer; check the server's port", m.Kind))
		return
	}
	heeded := p.contact.acceptTerm(termOf(m))
	if !heeded {
		p.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s takes its orders from a later server", p.name()))
		return
	}
	p.contact.heardServer()
	switch m.Kind {
	case protocol.KindPrepare:
		transport.Handle(p.ep, from, m, p.participant.onPrepare)
	case protocol.KindSurvey:
		transport.Handle(p.ep, from, m, p.participant.onSurvey)
	case protocol.KindSeal:
		transport.Handle(p.ep, from, m, p.participant.onSeal)
	case protocol.KindCommit:
		transport.Handle(p.ep, from, m, p.participant.onCommit)
	case protocol.KindAbort:
		transport.Handle(p.ep, from, m, p.participant.onAbort)
	case protocol.KindLearn:
		transport.Handle(p.ep, from, m, p.learner.onLearn)
	case protocol.KindTeach:
		transport.Handle(p.ep, from, m, p.teacher.onTeach)
	case protocol.KindDiscard:
		transport.Handle(p.ep, from, m, p.hello.onDiscard)
	case protocol.KindRecover:
		p.participant.onRecover(from)
	case protocol.KindPleaseSetUp:
		transport.Handle(p.ep, from, m, p.initiator.onPleaseSetUp)
	case protocol.KindPleaseLeave:
		p.initiator.Leave(p.name(), func(_ Result, failure *protocol.Failure) { p.ep.Conclude(from, failure) })
	default:
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "a peer does not take %s", m.Kind))
	}
}

// termOf returns the term in a server's message, or zero. The later steps of a change
// need none, since they name the epoch that its prepare began.
func termOf(m protocol.Message) protocol.Term {
	body, _ := protocol.Decode[struct { // a malformed body is refused by its handler
		Term protocol.Term `cbor:"term"`
	}](m.Body)
	return body.Term
}

func (p *Peer) handleReply(from transport.Caller, m protocol.Message) {
	sender := transport.Caller{Addr: from.Addr}
	switch m.Kind {
	case protocol.KindQuery, protocol.KindWrite, protocol.KindTransact:
		p.requester.Answered(from, m)
	case protocol.KindPing:
		if m.Role == protocol.RoleSuccess {
			transport.Handle(p.ep, sender, m, func(_ transport.Caller, pong protocol.Pong) { p.leases.onPong(from.Addr, m.ID, pong) })
		}
	case protocol.KindHello:
		if !p.requester.Servers.Has(from.Addr) {
			p.ep.Drop(transport.DropStranger, from.Addr)
		} else if failure := m.Err(); failure != nil {
			p.requester.Servers.Follow(failure)
			p.hello.onRefused(failure)
		} else {
			transport.Handle(p.ep, sender, m, func(_ transport.Caller, s protocol.Standing) { p.hello.onStanding(from.Addr, m.ID, s) })
		}
	}
}

func (p *Peer) onBatch(from transport.Caller, m protocol.Message) {
	var b protocol.Batch
	if b.Parse(m.Body) != nil {
		p.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	b.Entries.Shift(b.Clock, p.clock())
	switch m.Kind {
	case protocol.KindReplicate:
		kept := p.participant.keepEarlyBatch(from, &b)
		if !kept {
			p.replicas.onReplicate(from, &b)
		}
	case protocol.KindReplicated:
		p.replicas.onReplicated(from.Addr, &b)
	case protocol.KindCopy:
		p.handover.onCopy(from, &b)
	default:
		p.spec.onStore(from, &b)
	}
}

func (p *Peer) onPing(from transport.Caller, ping protocol.Ping) {
	p.participant.keepEarlyPing(from, ping.Ref)
	p.leases.onPing(from, ping)
}
