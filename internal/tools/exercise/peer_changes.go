package exercise

import (
	"fmt"
	"slices"
)

// peerChangeRules are the rules of leave, join and teardown: first for a member
// that takes part in another's change, and then for the peer that starts it.
func peerChangeRules() []rule {
	return []rule{
		{"leave/teardown", "another member's teardown is passed on", "member/forward", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.passTeardown(p.member(p.id() + 2))
		})},
		{"leave/reset-id", "reset-id is passed on with the next id", "leave/teardown", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.otherLeaves(p.id() + 2)
		})},
		{"leave/new-id", "the new id and ring size decide which records are kept", "leave/reset-id query/answer", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.otherLeaves(p.id() + 2)
			p.expectServing()
		})},
		{"leave/reset-right", "after reset-right, messages go to the new neighbour", "leave/new-id", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.otherLeaves(p.id() + 1)
			p.expectServing()
		})},
		{"leave/rebuild", "the new leader stores the file again, and says when it is done", "leave/new-id leader/store", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.expectRebuild(p.otherLeaves(p.id() - 1))
		})},
		{"leave/last-member", "a ring of one keeps every record", "leave/rebuild", withPeer(func(p *peerTrial) {
			p.ring = p.ring[:2]
			p.becomeMember()
			p.expectRebuild(p.otherLeaves(0))
		})},
		{"leave/steps", "leave-dht takes its steps in order, and waits for each", "member/forward", withPeer(func(p *peerTrial) {
			p.checksWaiting = true
			p.becomeMember()
			p.leave()
		})},
		{"leave/reset-left", "a member that leaves knows its latest left neighbour", "leave/steps leave/rebuild", withPeer(func(p *peerTrial) {
			p.becomeMember()
			p.expectRebuild(p.otherLeaves(p.id() - 1))
			p.leave()
		})},

		{"join/steps", "join-dht takes its steps in order, and waits for each", "register/request", withPeer(func(p *peerTrial) {
			p.checksWaiting = true
			p.join()
		})},
		{"join/member", "the newcomer keeps the records that come during the rebuild", "join/steps query/answer", withPeer(func(p *peerTrial) {
			p.enterRing()
			p.expectRebuildRequest()
			r := p.ownRecord()
			p.store(r)
			p.finishRebuild(joinDHT)
			p.expectFound(r)
			p.expectServing()
		})},
		{"join/leader", "the leader rebuilds the table for a newcomer", "leave/rebuild leader/complete", withPeer(func(p *peerTrial) {
			p.becomeLeader()
			newcomer := p.addUser()
			p.ring = append(p.ring, newcomer)
			p.send(newcomer, message{Type: resetLeft, Left: newcomer.tuple})
			p.passTeardown(newcomer)
			p.passResetID(newcomer, 0, p.n())
			p.expectRebuild(newcomer)
		})},

		{"teardown/steps", "teardown goes once around the ring, and then teardown-complete follows", "leader/complete", withPeer(func(p *peerTrial) {
			p.checksWaiting = true
			p.tearDown()
		})},
		{"teardown/member", "teardown deletes a member's records", "leave/teardown query/missing", withPeer(func(p *peerTrial) {
			p.becomeMember()
			r := p.ownRecord()
			p.store(r)
			p.passTeardown(p.ring[0])
			p.send(p.ring[0], p.setIDFor(p.id()))
			p.expectMissing(r, "teardown has deleted your table, and the new DHT has no such record")
		})},
		{"teardown/leader", "the leader deletes its records too, and can be a member of the next DHT", "teardown/steps query/missing", withPeer(func(p *peerTrial) {
			p.tearDown()
			old := p.file[slices.IndexFunc(p.file, func(r record) bool { return r.pos()%p.n() == 0 && r.pos()%(p.n()-1) != 0 })]
			p.ring = p.ring[1:]
			p.ring[old.pos()%p.n()] = p.learner
			p.send(p.ring[0], p.setIDFor(p.id()))
			p.expectMissing(old, "your table went when teardown came back, and the new DHT has no such record")
		})},
	}
}

// expectServing checks that the program keeps, forwards and finds records as its id says.
func (p *peerTrial) expectServing() {
	records := []record{p.ownRecord(), p.ownRecord(), p.recordFor((p.id()+1)%p.n(), p.n())}
	p.store(records...)
	p.expectFound(records[0])
}

func (p *peerTrial) passTeardown(origin *host) {
	m := message{Type: teardown, Origin: origin.tuple}
	p.send(p.left(), m)
	p.expect(want{p.right(), m, "teardown goes unchanged from each member to its right neighbour, until it is back at its origin"})
}

func (p *peerTrial) passResetID(origin *host, id, n int) {
	p.send(p.left(), message{Type: resetID, ID: &id, N: n, Origin: origin.tuple})
	p.expect(want{p.right(), message{Type: resetID, ID: new(id + 1), N: n, Origin: origin.tuple},
		fmt.Sprintf("you take id %d, and pass id %d to your right neighbour; neither teardown nor reset-id changes your neighbours", id, id+1)})
}

// otherLeaves plays another member's leave up to rebuild-dht, and returns that member.
func (p *peerTrial) otherLeaves(id int) *host {
	leaver, left, right := p.member(id), p.left(), p.right()
	var next []*host
	for i := 1; i < p.n(); i++ {
		next = append(next, p.member(id+i))
	}
	p.passTeardown(leaver)
	p.passResetID(leaver, slices.Index(next, p.learner), len(next))
	p.ring = next
	if leaver == left {
		p.send(leaver, message{Type: resetLeft, Left: p.left().tuple})
	}
	if leaver == right {
		p.send(leaver, message{Type: resetRight, Right: p.right().tuple})
	}
	return leaver
}

// expectRebuild asks the program, which now has id 0, to store the file again.
func (p *peerTrial) expectRebuild(origin *host) {
	p.send(origin, message{Type: rebuildDHT, Origin: origin.tuple})
	p.expectFile(success)
	p.later = nil
	p.expect(want{origin, message{Type: success, Command: rebuildDHT}, "after its last store, the new leader answers the origin of rebuild-dht"})
	p.expectKept()
}

// expectStep waits for one step of a change. What the program sends to other hosts in its
// following steps may be read first, so that is left alone until this step is complete.
func (p *peerTrial) expectStep(wants ...want) {
	p.postpone(slices.DeleteFunc([]kind{teardown, resetID, resetLeft, resetRight, rebuildDHT}, func(k kind) bool {
		return slices.ContainsFunc(wants, func(w want) bool { return w.message.Type == k })
	})...)
	p.expect(wants...)
	p.later = nil
}

// pause gives a program that does not wait the time to show it.
func (p *peerTrial) pause(why string) {
	if p.checksWaiting {
		p.expectSilence(p.Wait/10, why)
	}
}

// circle waits for a message of the program's that goes around the ring, and brings it back.
func (p *peerTrial) circle(m message, why string) {
	m.Origin = p.learner.tuple
	p.expectStep(want{p.right(), m, why})
	p.pause(fmt.Sprintf("%s has not come back from your left neighbour yet, so the next step must wait", m.Type))
	if m.Type == resetID {
		m.ID = new(p.n() - 1)
	}
	p.send(p.left(), m)
}

func (p *peerTrial) leave() {
	p.request(leaveDHT, "")
	p.grant(leaveDHT)
	p.circle(message{Type: teardown}, "a leave begins with teardown to your right neighbour")
	p.circle(message{Type: resetID, ID: new(0), N: p.n() - 1},
		fmt.Sprintf("when your teardown is back, it goes no further; your right neighbour then gets id 0 in a ring of %d", p.n()-1))
	p.expectStep(
		want{p.right(), message{Type: resetLeft, Left: p.left().tuple},
			"when your reset-id is back, it goes no further; your right neighbour's new left is your left neighbour"},
		want{p.left(), message{Type: resetRight, Right: p.right().tuple}, "your left neighbour's new right is your right neighbour"})
	p.expectRebuildRequest()
	p.finishRebuild(leaveDHT)
}

func (p *peerTrial) join() {
	p.enterRing()
	p.expectRebuildRequest()
	p.finishRebuild(joinDHT)
}

// enterRing is a join up to rebuild-dht.
func (p *peerTrial) enterRing() {
	p.register()
	p.request(joinDHT, "")
	p.ring = append(p.ring, p.learner)
	p.reply(message{Type: success, Command: joinDHT, Peers: tuples(p.ring)})
	p.expectStep(
		want{p.right(), message{Type: resetLeft, Left: p.learner.tuple}, "you enter between the last member and the leader, so the leader's new left is you"},
		want{p.left(), message{Type: resetRight, Right: p.learner.tuple}, "you enter between the last member and the leader, so the last member's new right is you"})
	p.circle(message{Type: teardown}, "once you are in the ring, teardown goes to your right neighbour, the leader")
	p.circle(message{Type: resetID, ID: new(0), N: p.n()},
		fmt.Sprintf("when your teardown is back, it goes no further; the leader then keeps id 0, in a ring of %d", p.n()))
}

func (p *peerTrial) expectRebuildRequest() {
	p.expectStep(want{p.right(), message{Type: rebuildDHT, Origin: p.learner.tuple},
		"when the ring has its new ids and neighbours, your right neighbour is asked to store the file again"})
	p.pause("the new leader has not answered rebuild-dht yet, so dht-rebuilt must wait")
}

func (p *peerTrial) finishRebuild(command kind) {
	p.send(p.right(), message{Type: success, Command: rebuildDHT})
	p.finish(command, message{Type: dhtRebuilt, Name: p.learner.Name, NewLeader: p.right().Name},
		"after the answer to rebuild-dht, the server learns that the DHT is rebuilt, and that your right neighbour leads it")
}

func (p *peerTrial) tearDown() {
	p.becomeLeader()
	p.request(teardownDHT, "")
	p.grant(teardownDHT)
	p.circle(message{Type: teardown}, "the leader sends teardown to its right neighbour")
	p.finish(teardownDHT, message{Type: teardownComplete, Name: p.learner.Name},
		"when your teardown is back, it goes no further, and the server is told")
}
