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
	*env
	membership  *membership
	disk        *disk
	contact     *serverContact
	asides      *asides
	transitions *transitions
	spec        *spec
	sendHello   func()

	// own is the set-up, join, leave or teardown under way, or nil.
	own *ownChange
	// applicant is the name and address of a register that is under way.
	applicant Identity
}

// isBusy reports whether the peer has asked for a change that has not ended.
func (in *initiator) isBusy() bool { return in.own != nil }

func (in *initiator) registeringAs() Identity { return in.applicant }

// ownChange is a change that this peer has asked for.
type ownChange struct {
	done   Done
	source Source
	// change is set once the server has granted it.
	change *change
	// asking is set while the closing command is with the server.
	asking    bool
	committed bool
	// undone is why the change was aborted before the grant arrived.
	undone   *protocol.Failure
	deadline transport.Time
}

// outcomeTimeout is how long an initiator waits to learn the outcome of a sealed
// change whose server has gone. It allows for a failover.
const outcomeTimeout = 3 * transport.GiveUpAfter

// command calls the server. One that has restarted and forgotten us gets a hello
// and another try.
func (in *initiator) command(name ring.Name, kind protocol.Kind, body []byte, done transport.Done) {
	const tries = 8
	var try func(left int)
	try = func(left int) {
		in.requester.Servers.Call(kind, body, 0, func(reply []byte, failure *protocol.Failure) {
			if failure != nil && failure.Reason == protocol.NotRegistered && name != "" && name == in.name() && left > 0 {
				in.sendHello()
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
	req := protocol.Register{Name: name, Addr: addr, Life: in.self.Life, Unattended: unattended, Level: protocol.OwnLevel}
	in.applicant = Identity{Name: name, Addr: addr}
	reply := func(got protocol.Registered, failure *protocol.Failure) {
		in.applicant = Identity{}
		if failure == nil && got.Level < protocol.OldestLevel {
			failure = protocol.TooOld("the dhtserver", got.Level, protocol.OldestLevel)
		}
		if failure != nil {
			done(Result{}, failure)
			return
		}
		in.transitions.register(Identity{Name: name, Addr: addr, Life: req.Life, Token: got.Token})
		in.contact.setTiming(got.Timing)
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
	if name == in.name() && in.membership.lastShare() != nil {
		in.sendHello()
	}
	in.command(name, protocol.KindDeregister, protocol.Encode(in.credentials(name)), func(_ []byte, failure *protocol.Failure) {
		if failure != nil {
			done(Result{}, failure)
			return
		}
		in.transitions.unregister()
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
	req.Credentials, req.Records = in.credentials(req.Name), source.Records
	in.initiate(req.Name, protocol.KindSetupDHT, protocol.Encode(req), &ownChange{done: done, source: source})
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
	if in.membership.isOut() || in.membership.lastShare().ref().DHT != in.contact.serverDHT() {
		req.Remnant = in.membership.lastShare().ref()
	}
	if in.membership.droppedRecords() {
		req.Remnant.Epoch = 0 // it can bring nothing back
	}
	in.initiate(name, protocol.KindJoinDHT, protocol.Encode(req), &ownChange{done: done})
}

// BeMember is Join for a peer that may be a member already, from its data folder.
// It is BUSY until the server has said whether that is its DHT.
func (in *initiator) BeMember(name ring.Name, done Done) {
	switch share := in.membership.activeShare(); {
	case share == nil || name != in.name() || in.contact.isInformed() && in.contact.serverDHT() != share.view.DHT:
		in.Join(name, done)
	case in.contact.serverDHT() != share.view.DHT:
		done(Result{}, protocol.Failf(protocol.Busy, "%s has not heard from the server at %s yet", name, &in.requester.Servers))
	default:
		done(Result{View: share.view}, nil)
	}
}

// Leave hands the peer's records over and makes it Free.
func (in *initiator) Leave(name ring.Name, done Done) {
	in.initiate(name, protocol.KindLeaveDHT, protocol.Encode(in.credentials(name)), &ownChange{done: done})
}

// StepDown hands the peer's duties to the other holders before a restart. It keeps its
// records, and fetches only what it missed if it is back within minutes.
func (in *initiator) StepDown(done Done) {
	in.membership.beginStepDown()
	in.command(in.name(), protocol.KindStepDown, protocol.Encode(in.credentials(in.name())), func(_ []byte, failure *protocol.Failure) {
		in.disk.whenSynced(func() { done(Result{}, failure) })
	})
}

// Teardown ends the DHT that this peer leads.
func (in *initiator) Teardown(name ring.Name, done Done) {
	in.initiate(name, protocol.KindTeardownDHT, protocol.Encode(in.credentials(name)), &ownChange{done: done})
}

func (in *initiator) initiate(name ring.Name, kind protocol.Kind, body []byte, own *ownChange) {
	if in.own != nil {
		own.done(Result{}, protocol.Failf(protocol.Busy, "%s is in the middle of a change of its own; try again in a moment", in.name()))
		return
	}
	in.own, own.deadline = own, transport.Never
	in.command(name, kind, body, transport.Typed(func(granted protocol.Granted, failure *protocol.Failure) {
		c := in.membership.pending()
		switch {
		case failure != nil:
			in.conclude(failure)
		case c != nil && c.Epoch == granted.Epoch && c.Initiator == in.name() && len(granted.Members) == c.nextSize():
			own.change = c
			in.spec.lead(c, granted, own.source, func() { in.complete(c) })
		case own.undone != nil:
			in.conclude(own.undone)
		default:
			in.conclude(protocol.Failf(protocol.Unavailable, "the change was undone before it began"))
		}
	}))
}

// complete tells the server that every record has been acknowledged.
func (in *initiator) complete(c *change) {
	own := in.own
	req, kind := protocol.Complete{Credentials: in.credentials(in.name()), Epoch: c.Epoch}, protocol.KindDHTRebuilt
	switch c.movement {
	case loadRecords:
		kind = protocol.KindDHTComplete
	case deleteRecords:
		kind = protocol.KindTeardownComplete
	default:
		req.NewLeader = c.Next.Members[0].Name
	}
	own.asking = true
	in.requester.Servers.Call(kind, protocol.Encode(req), 0, func(_ []byte, failure *protocol.Failure) {
		own.asking = false
		switch {
		case in.own != own:
		case own.committed:
			in.conclude(nil)
		case failure == nil && c.isSealed():
			in.transitions.commit()
		case failure != nil && !c.isSealed():
			in.transitions.abandon(protocol.Failf(protocol.Unavailable, "%s", failure.Message))
		default:
			own.deadline = in.now() + outcomeTimeout
		}
	})
}

// changeEnded is told of every commit and abort.
func (in *initiator) changeEnded(c *change, cause *protocol.Failure) {
	switch own := in.own; {
	case own == nil || c.Initiator != in.name():
	case own.change != c:
		own.undone = cause
	case cause == nil && own.asking:
		// The server's SUCCESS follows, once all the others have committed too.
		own.committed = true
	default:
		in.conclude(cause)
	}
}

func (in *initiator) conclude(failure *protocol.Failure) {
	own := in.own
	in.own = nil
	if failure != nil {
		own.done(Result{}, failure)
		return
	}
	own.done(Result{View: own.change.Next}, nil)
}

// advance ends a wait for an outcome that is overdue.
func (in *initiator) advance() transport.Time {
	own := in.own
	if own == nil {
		return transport.Never
	}
	if in.now() >= own.deadline {
		in.conclude(protocol.Failf(protocol.Timeout,
			"the server at %s went away at the last step; the change takes effect or is undone when it is back", &in.requester.Servers))
	}
	return max(own.deadline, in.now())
}
