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

// initiator carries out the commands that are typed at the peer.
type initiator struct {
	*parts
	// initiative is the set-up, join, leave or teardown under way, or nil.
	initiative *initiative
	// stopping is set once this process has asked to step down.
	stopping bool
}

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
func (p *parts) credentials(name ring.Name) protocol.Credentials {
	if name != p.name() {
		return protocol.Credentials{Name: name}
	}
	return protocol.Credentials{Name: name, Token: p.membership.self.Token}
}

// command calls the server. One that has restarted and forgotten us gets a hello
// and another try.
func (in *initiator) command(name ring.Name, kind protocol.Kind, body []byte, done transport.Done) {
	const tries = 8
	var try func(left int)
	try = func(left int) {
		in.requester.Servers.Call(kind, body, 0, func(reply []byte, failure *protocol.Failure) {
			if failure != nil && failure.Reason == protocol.NotRegistered && name != "" && name == in.name() && left > 0 {
				in.hello.sendHello()
				try(left - 1)
				return
			}
			done(reply, failure)
		})
	}
	try(tries)
}

// Register registers the peer, whose driver must already be bound to addr.
func (in *initiator) Register(name ring.Name, addr netip.AddrPort, done Done) {
	in.register(name, addr, false, done)
}

// Enrol is Register for a peer that nobody types at.
func (in *initiator) Enrol(name ring.Name, addr netip.AddrPort, done Done) {
	in.register(name, addr, true, done)
}

func (in *initiator) register(name ring.Name, addr netip.AddrPort, unattended bool, done Done) {
	req := protocol.Register{Name: name, Addr: addr, Life: in.membership.self.Life, Unattended: unattended, Level: protocol.LatestLevel}
	in.membership.apply(name, addr)
	reply := func(got protocol.Registered, failure *protocol.Failure) {
		in.membership.apply("", netip.AddrPort{})
		if failure == nil && got.Level < protocol.OldestLevel {
			failure = protocol.TooOld("the dhtserver", got.Level, protocol.OldestLevel)
		}
		if failure != nil {
			done(Result{}, failure)
			return
		}
		in.membership.register(Identity{Name: name, Addr: addr, Life: req.Life, Token: got.Token})
		in.hello.setTiming(got.Timing)
		in.disk.saveMeta()
		in.disk.whenSynced(func() { done(Result{}, nil) })
	}
	in.requester.Servers.Call(protocol.KindRegister, protocol.Encode(req), 0, transport.Typed(reply))
}

// Deregister removes a Free peer from the server, and forgets all that it held.
func (in *initiator) Deregister(name ring.Name, done Done) {
	if kept := in.asides.records(); kept > 0 && name == in.name() {
		done(Result{}, protocol.Failf(protocol.BadRequest, "%s", protocol.DescribeAside(name, kept)))
		return
	}
	if a := in.asides.awaited(); a != nil && name == in.name() {
		done(Result{}, protocol.Failf(protocol.BadRequest, "%s keeps an older copy of records that are missing, in case it is the last; see: dhtctl status", name))
		return
	}
	// The server decides by the latest hello whether the peer has the last copy of something.
	if name == in.name() && in.membership.share != nil {
		in.hello.sendHello()
	}
	in.command(name, protocol.KindDeregister, protocol.Encode(in.credentials(name)), func(_ []byte, failure *protocol.Failure) {
		if failure != nil {
			done(Result{}, failure)
			return
		}
		in.membership.unregister()
		in.disk.whenSynced(func() { done(Result{}, nil) })
	})
}

// Entrance asks the server where a query may start.
func (in *initiator) Entrance(name ring.Name, done func(protocol.Entrance, *protocol.Failure)) {
	in.command(name, protocol.KindQueryDHT, protocol.Encode(in.credentials(name)), transport.Typed(done))
}

// Typed sends dht-complete, dht-rebuilt or teardown-complete as typed by hand.
func (in *initiator) Typed(kind protocol.Kind, name, newLeader ring.Name, done Done) {
	req := protocol.Complete{Credentials: in.credentials(name), NewLeader: newLeader}
	in.command(name, kind, protocol.Encode(req), func(_ []byte, failure *protocol.Failure) { done(Result{}, failure) })
}

// Setup builds a DHT with this peer as leader, and stores the source's records.
func (in *initiator) Setup(req protocol.Setup, source Source, done Done) {
	req.Credentials = in.credentials(req.Name)
	in.initiate(req.Name, protocol.KindSetupDHT, protocol.Encode(req), &initiative{done: done, source: source})
}

// onPleaseSetUp leads the set-up of an empty DHT, at the server's request.
func (in *initiator) onPleaseSetUp(from transport.Caller, shape protocol.Shape) {
	req := protocol.Setup{N: shape.N, Overlay: shape.Overlay, Backups: shape.Backups, Empty: true}
	req.Name = in.name()
	in.Setup(req, Source{}, func(_ Result, failure *protocol.Failure) { in.ep.Conclude(from, failure) })
}

// Join takes the peer into the DHT.
func (in *initiator) Join(name ring.Name, done Done) {
	req := protocol.Join{Credentials: in.credentials(name)}
	if in.membership.isOut() || in.membership.share.ref().DHT != in.hello.known {
		req.Remnant = in.membership.share.ref()
	}
	if in.membership.isHollow() {
		req.Remnant.Epoch = 0 // it can bring nothing back
	}
	in.initiate(name, protocol.KindJoinDHT, protocol.Encode(req), &initiative{done: done})
}

// BeMember is Join for a peer that may be a member already, from its data folder.
// It is BUSY until the server has said whether that is its DHT.
func (in *initiator) BeMember(name ring.Name, done Done) {
	switch t := in.member(); {
	case t == nil || name != in.name() || in.hello.informed && in.hello.known != t.view.DHT:
		in.Join(name, done)
	case in.hello.known != t.view.DHT:
		done(Result{}, protocol.Failf(protocol.Busy, "%s has not heard from the server at %s yet", name, &in.requester.Servers))
	default:
		done(Result{View: t.view}, nil)
	}
}

// Leave hands the peer's records over and makes it Free.
func (in *initiator) Leave(name ring.Name, done Done) {
	in.initiate(name, protocol.KindLeaveDHT, protocol.Encode(in.credentials(name)), &initiative{done: done})
}

// StepDown hands the peer's duties to the other holders before a restart. It keeps its
// records, and fetches only what it missed if it is back within minutes.
func (in *initiator) StepDown(done Done) {
	in.stopping = true
	in.command(in.name(), protocol.KindStepDown, protocol.Encode(in.credentials(in.name())), func(_ []byte, failure *protocol.Failure) {
		in.disk.whenSynced(func() { done(Result{}, failure) })
	})
}

// Teardown ends the DHT that this peer leads.
func (in *initiator) Teardown(name ring.Name, done Done) {
	in.initiate(name, protocol.KindTeardownDHT, protocol.Encode(in.credentials(name)), &initiative{done: done})
}

func (in *initiator) initiate(name ring.Name, kind protocol.Kind, body []byte, i *initiative) {
	if in.initiative != nil {
		i.done(Result{}, protocol.Failf(protocol.Busy, "%s is in the middle of a change of its own; try again in a moment", in.name()))
		return
	}
	in.initiative, i.deadline = i, transport.Never
	in.command(name, kind, body, transport.Typed(func(granted protocol.Granted, failure *protocol.Failure) {
		c := in.participant.change
		switch {
		case failure != nil:
			in.conclude(failure)
		case c != nil && c.Epoch == granted.Epoch && c.Initiator == in.name() && len(granted.Members) == c.nextSize():
			i.change = c
			in.spec.lead(c, granted, i.source)
		case i.undone != nil:
			in.conclude(i.undone)
		default:
			in.conclude(protocol.Failf(protocol.Unavailable, "the change was undone before it began"))
		}
	}))
}

func (c *change) nextSize() int {
	if c.Next == nil {
		return 0
	}
	return c.Next.Size()
}

// await notes the message that the initiator sends around the ring.
func (in *initiator) await(kind protocol.Kind) { in.initiative.awaits = kind }

// cameAround reports, once, that this is the message that was sent around the ring.
func (in *initiator) cameAround(kind protocol.Kind) bool {
	i := in.initiative
	if i == nil || i.awaits != kind {
		return false
	}
	i.awaits = 0
	return true
}

// complete tells the server that every record has been acknowledged.
func (in *initiator) complete(c *change) {
	i := in.initiative
	req, kind := protocol.Complete{Credentials: in.credentials(in.name()), Epoch: c.Epoch}, protocol.KindDHTRebuilt
	switch c.Cause {
	case protocol.CauseSetup:
		kind = protocol.KindDHTComplete
	case protocol.CauseTeardown:
		kind = protocol.KindTeardownComplete
	default:
		req.NewLeader = c.Next.Members[0].Name
	}
	i.asking = true
	in.requester.Servers.Call(kind, protocol.Encode(req), 0, func(_ []byte, failure *protocol.Failure) {
		switch i.asking = false; {
		case in.initiative != i:
		case i.committed:
			in.conclude(nil)
		case failure == nil && c.isSealed():
			in.participant.commit()
		case failure != nil && !c.isSealed():
			in.participant.abandon(protocol.Failf(protocol.Unavailable, "%s", failure.Message))
		default:
			i.deadline = in.now() + outcomePatience
		}
	})
}

// settled is told of every commit and abort.
func (in *initiator) settled(c *change, cause *protocol.Failure) {
	switch i := in.initiative; {
	case i == nil || c.Initiator != in.name():
	case i.change != c:
		i.undone = cause
	case cause == nil && i.asking:
		// The server's SUCCESS follows, once all the others have committed too.
		i.committed = true
	default:
		in.conclude(cause)
	}
}

func (in *initiator) conclude(failure *protocol.Failure) {
	i := in.initiative
	in.initiative = nil
	if failure != nil {
		i.done(Result{}, failure)
		return
	}
	i.done(Result{View: i.change.Next}, nil)
}

// advanceInitiative ends a wait for an outcome that is overdue.
func (in *initiator) advanceInitiative() transport.Time {
	i := in.initiative
	if i == nil {
		return transport.Never
	}
	if in.now() >= i.deadline {
		in.conclude(protocol.Failf(protocol.Timeout,
			"the server at %s went away at the last step; the change takes effect or is undone when it is back", &in.requester.Servers))
	}
	return max(i.deadline, in.now())
}
