package peer

import (
	"net/netip"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Result is how a change ended.
type Result struct {
	// View is the view that it made; nil after a teardown.
	View *ring.View
}

// Done is called once, when a command has done all its work or has failed.
type Done func(Result, *protocol.Failure)

// initiative is a change that this peer has asked for.
type initiative struct {
	done   Done
	source Source
	// change is set once the server has granted it.
	change *change
	// awaits is the message that is going around the ring.
	awaits protocol.Kind
	// asking is set while the closing command is with the server.
	asking    bool
	committed bool
	// undone is why the change was aborted before the grant arrived.
	undone   *protocol.Failure
	deadline transport.Time
}

// outcomePatience is how long an initiator waits to learn the outcome of a sealed
// change whose server has gone. It allows for a failover.
const outcomePatience = 3 * transport.GiveUpAfter

// credentials are good only for our own name. With any other the server says why not.
func (p *Peer) credentials(name ring.Name) protocol.Credentials {
	if name != p.self.Name {
		return protocol.Credentials{Name: name}
	}
	return protocol.Credentials{Name: name, Token: p.self.Token}
}

// command calls the server. One that has restarted and forgotten us gets a hello
// and another try.
func (p *Peer) command(name ring.Name, kind protocol.Kind, body []byte, done transport.Done) {
	const tries = 8
	var try func(left int)
	try = func(left int) {
		p.requester.Servers.Call(kind, body, 0, func(reply []byte, failure *protocol.Failure) {
			if failure != nil && failure.Reason == protocol.NotRegistered && name != "" && name == p.self.Name && left > 0 {
				p.sendHello()
				try(left - 1)
				return
			}
			done(reply, failure)
		})
	}
	try(tries)
}

// Register registers the peer, whose driver must already be bound to addr.
func (p *Peer) Register(name ring.Name, addr netip.AddrPort, done Done) {
	req := protocol.Register{Name: name, Addr: addr, Life: p.self.Life}
	p.link.registering = Identity{Name: name, Addr: addr}
	reply := func(got protocol.Registered, failure *protocol.Failure) {
		p.link.registering = Identity{}
		if failure != nil {
			done(Result{}, failure)
			return
		}
		p.become(Identity{Name: name, Addr: addr, Life: req.Life, Token: got.Token})
		p.setTiming(got.Timing)
		p.saveMeta()
		p.disk.whenSynced(func() { done(Result{}, nil) })
	}
	p.requester.Servers.Call(protocol.KindRegister, protocol.Encode(req), 0, transport.Typed(reply))
}

func (p *Peer) become(id Identity) {
	p.self, p.requester.Name = id, []byte(id.Name)
	p.link.heard, p.link.nextHello = p.now(), p.now()
}

// Deregister removes a Free peer from the server, and forgets all that it held.
func (p *Peer) Deregister(name ring.Name, done Done) {
	p.command(name, protocol.KindDeregister, protocol.Encode(p.credentials(name)), func(_ []byte, failure *protocol.Failure) {
		if failure != nil {
			done(Result{}, failure)
			return
		}
		p.become(Identity{Life: p.newLife()})
		p.forget()
		p.disk.whenSynced(func() { done(Result{}, nil) })
	})
}

// Entrance asks the server where a query may start.
func (p *Peer) Entrance(name ring.Name, done func(protocol.Entrance, *protocol.Failure)) {
	p.command(name, protocol.KindQueryDHT, protocol.Encode(p.credentials(name)), transport.Typed(done))
}

// Typed sends dht-complete, dht-rebuilt or teardown-complete as typed by hand.
func (p *Peer) Typed(kind protocol.Kind, name, newLeader ring.Name, done Done) {
	req := protocol.Complete{Credentials: p.credentials(name), NewLeader: newLeader}
	p.command(name, kind, protocol.Encode(req), func(_ []byte, failure *protocol.Failure) { done(Result{}, failure) })
}

// Setup builds a DHT with this peer as leader, and stores the source's records.
func (p *Peer) Setup(req protocol.Setup, source Source, done Done) {
	req.Credentials = p.credentials(req.Name)
	p.initiate(req.Name, protocol.KindSetupDHT, protocol.Encode(req), &initiative{done: done, source: source})
}

// Join takes the peer into the DHT.
func (p *Peer) Join(name ring.Name, done Done) {
	req := protocol.Join{Credentials: p.credentials(name)}
	if p.evicted || p.tenure.ref().DHT != p.link.known {
		req.Remnant = p.tenure.ref()
	}
	p.initiate(name, protocol.KindJoinDHT, protocol.Encode(req), &initiative{done: done})
}

// BeMember is Join for a peer that may be a member already, from its data folder.
// It is BUSY until the server has said whether that is its DHT.
func (p *Peer) BeMember(name ring.Name, done Done) {
	switch t := p.member(); {
	case t == nil || name != p.self.Name || p.link.informed && p.link.known != t.view.DHT:
		p.Join(name, done)
	case p.link.known != t.view.DHT:
		done(Result{}, protocol.Failf(protocol.Busy, "%s has not heard from the server at %s yet", name, &p.requester.Servers))
	default:
		done(Result{View: t.view}, nil)
	}
}

// Leave hands the peer's records over and makes it Free.
func (p *Peer) Leave(name ring.Name, done Done) {
	p.initiate(name, protocol.KindLeaveDHT, protocol.Encode(p.credentials(name)), &initiative{done: done})
}

// Teardown ends the DHT that this peer leads.
func (p *Peer) Teardown(name ring.Name, done Done) {
	p.initiate(name, protocol.KindTeardownDHT, protocol.Encode(p.credentials(name)), &initiative{done: done})
}

func (p *Peer) initiate(name ring.Name, kind protocol.Kind, body []byte, i *initiative) {
	if p.initiative != nil {
		i.done(Result{}, protocol.Failf(protocol.Busy, "%s is in the middle of a change of its own; try again in a moment", p.self.Name))
		return
	}
	p.initiative, i.deadline = i, transport.Never
	p.command(name, kind, body, transport.Typed(func(granted protocol.Granted, failure *protocol.Failure) {
		c := p.change
		switch {
		case failure != nil:
			p.conclude(failure)
		case c != nil && c.Epoch == granted.Epoch && c.Initiator == p.self.Name && len(granted.Members) == c.nextSize():
			i.change = c
			p.lead(c, granted)
		case i.undone != nil:
			p.conclude(i.undone)
		default:
			p.conclude(protocol.Failf(protocol.Unavailable, "the change was undone before it began"))
		}
	}))
}

func (c *change) nextSize() int {
	if c.Next == nil {
		return 0
	}
	return c.Next.Size()
}

// complete tells the server that every record has been acknowledged.
func (p *Peer) complete(c *change) {
	i := p.initiative
	req, kind := protocol.Complete{Credentials: p.credentials(p.self.Name), Epoch: c.Epoch}, protocol.KindDHTRebuilt
	switch c.Cause {
	case protocol.CauseSetup:
		kind = protocol.KindDHTComplete
	case protocol.CauseTeardown:
		kind = protocol.KindTeardownComplete
	default:
		req.NewLeader = c.Next.Members[0].Name
	}
	i.asking = true
	p.requester.Servers.Call(kind, protocol.Encode(req), 0, func(_ []byte, failure *protocol.Failure) {
		switch i.asking = false; {
		case p.initiative != i:
		case i.committed:
			p.conclude(nil)
		case failure == nil && c.sealed:
			p.commit()
		case failure != nil && !c.sealed:
			p.abandon(protocol.Failf(protocol.Unavailable, "%s", failure.Message))
		default:
			i.deadline = p.now() + outcomePatience
		}
	})
}

// settled is told of every commit and abort.
func (p *Peer) settled(c *change, cause *protocol.Failure) {
	switch i := p.initiative; {
	case i == nil || c.Initiator != p.self.Name:
	case i.change != c:
		i.undone = cause
	case cause == nil && i.asking:
		// The server's SUCCESS follows, once all the others have committed too.
		i.committed = true
	default:
		p.conclude(cause)
	}
}

func (p *Peer) conclude(failure *protocol.Failure) {
	i := p.initiative
	p.initiative = nil
	if failure != nil {
		i.done(Result{}, failure)
		return
	}
	i.done(Result{View: i.change.Next}, nil)
}

// advanceInitiative ends a wait for an outcome that is overdue.
func (p *Peer) advanceInitiative() transport.Time {
	i := p.initiative
	if i == nil {
		return transport.Never
	}
	if p.now() >= i.deadline {
		p.conclude(protocol.Failf(protocol.Timeout,
			"the server at %s went away at the last step; the change takes effect or is undone when it is back", &p.requester.Servers))
	}
	return max(i.deadline, p.now())
}
