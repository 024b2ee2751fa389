package exercise

import (
	"fmt"
)

// peerRules are the rules of a peer, from register to query.
func peerRules() []rule {
	return []rule{
		{"register/request", "register goes to the server, and its result is printed", "", withPeer((*peerTrial).register)},
		{"register/deregister", "after deregister, the program ends", "register/request", withPeer(func(p *peerTrial) {
			const why = "once deregister has succeeded, a peer exits"
			p.register()
			p.request(deregister, "")
			p.grant(deregister)
			p.expectResult(success, deregister)
			err := p.step(p.program.hasEnded, func(d datagram) { p.fail("the program to end", d.String(), why) })
			if err != nil {
				p.fail("the program to end", fmt.Sprintf("it still ran after %v", p.Wait), why)
			}
		})},

		{"member/forward", "another member's record goes to the right neighbour", "register/request", withPeer(func(p *peerTrial) {
			p.becomeMember()
			for id := range p.n() {
				if id != p.id() {
					p.store(p.recordFor(id, p.n()))
				}
			}
		})},
		{"member/keep", "a member's own record goes no further", "member/forward", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.store(p.ownRecord(), p.ownRecord(), p.ownRecord())
		})},

		{"leader/set-id", "each other member gets its id and neighbours", "register/request", withPeer((*peerTrial).assignIDs)},
		{"leader/store", "the file's records go to the right, except the leader's own", "leader/set-id", withPeer(func(p *peerTrial) {
			p.assignIDs()
			p.expectFile(dhtComplete)
		})},
		{"leader/complete", "dht-complete ends the set-up", "leader/store", withPeer((*peerTrial).becomeLeader)},

		{"query/answer", "the owner sends the record to the origin", "member/keep", withPeer(func(p *peerTrial) {
			p.becomeMember()
			r := p.ownRecord()
			p.store(r)
			p.expectFound(r)
			p.send(p.left(), message{Type: query, Key: r.key(), Origin: p.asker.tuple})
			p.expect(want{p.asker, message{Type: success, Command: query, Record: r},
				"the owner answers the query's origin, not the neighbour that forwarded it"})
		})},
		{"query/forward", "another member's key goes to the right neighbour", "member/forward", withPeer(func(p *peerTrial) {
			p.becomeMember()
			r := p.farRecord()
			m := message{Type: query, Key: r.key(), Origin: p.asker.tuple}
			p.send(p.asker, m)
			p.expect(want{p.right(), m, fmt.Sprintf("%s; you have id %d, so the query goes unchanged to your right neighbour, %s",
				r.placement(p.n()), p.id(), p.right().Name)})
		})},
		{"query/missing", "the owner answers FAILURE for a key that it does not hold", "query/answer", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.expectMissing(p.ownRecord(), "no such record was stored")
		})},
		{"query/collision", "keys at the same position are told apart", "query/missing", withPeer(func(p *peerTrial) {
			p.becomeMember()
			first := p.ownRecord()
			second := p.collidingWith(first)
			p.store(first, second)
			for _, r := range []record{first, second} {
				p.lookUp(r, message{Type: success, Record: r}, "two records were stored at this position, and both must be kept")
			}
			p.expectMissing(p.collidingWith(first), "the records at this position have other keys")
		})},
		{"query/leader", "the leader has kept its own records", "query/answer leader/complete", withPeer(func(p *peerTrial) {
			p.becomeLeader()
			p.expectKept()
		})},
		{"query/ask", "query-dht starts at the member that the server names, and prints the record", "register/request", withPeer(func(p *peerTrial) {
			p.register()
			for range 2 {
				r, owner := p.askFor()
				p.send(owner, message{Type: success, Command: query, Record: r})
				p.expectPrinted("the user who asked prints every field of the record", r...)
				p.expectResult(success, queryDHT)
			}
		})},
		{"query/not-found", "a record that does not exist is reported as not found", "query/ask", withPeer(func(p *peerTrial) {
			p.register()
			r, owner := p.askFor()
			p.send(owner, message{Type: failure, Command: query})
			p.expectPrinted("the user who asked prints that the record for this key is not found", "not found", r.key())
			p.expectResult(failure, queryDHT)
		})},
	}
}

// peerRefusals check that a peer takes each FAILURE of the server for what it is, and can go on.
func peerRefusals() []rule {
	rules := []rule{{"failures/register", "after a refused register, another name can be tried", "register/request", withPeer(func(p *peerTrial) {
		p.refuse(register)
		p.learner.Name = p.word(6)
		p.register()
	})}}
	for _, c := range []struct {
		command kind
		needs   string
		given   func(*peerTrial)
	}{
		{setupDHT, "leader/set-id", (*peerTrial).register},
		{queryDHT, "query/ask", (*peerTrial).register},
		{joinDHT, "join/steps", (*peerTrial).register},
		{leaveDHT, "leave/steps", (*peerTrial).becomeMember},
		{teardownDHT, "teardown/steps member/forward", (*peerTrial).becomeMember},
		{deregister, "register/deregister member/forward", (*peerTrial).becomeMember},
	} {
		title := fmt.Sprintf("a refused %s changes nothing", c.command)
		rules = append(rules, rule{"failures/" + string(c.command), title, c.needs, withPeer(func(p *peerTrial) {
			c.given(p)
			p.refuse(c.command)
			if p.id() >= 0 {
				p.store()
			} else {
				p.refuse(c.command)
			}
		})})
	}
	return rules
}
