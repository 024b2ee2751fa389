package chaos

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// faults causes them, with dice of its own: a change in the number of messages
// leaves a seed's faults as they were.
//
// Those that destroy a peer's records stay within the promise, at most as many as
// there are backups, except in a disaster. Those that destroy nothing have no bound.
type faults struct {
	*run
	dice sim.Dice
	// older are copies of the peers' disks from before the last episode.
	older map[*sim.Host]journal.Memory
}

// episode causes faults, lets them last, undoes them, and says what they were.
func (f *faults) episode() (name string) {
	members, before := f.members(), f.copyDisks()
	spare := min(f.View().Backups, max(len(members)-2, 1))
	switch draw := f.dice.IntN(100); {
	case draw < 8 && len(members) >= f.View().Backups+3:
		name = "a disaster"
		f.disaster()
	case draw < 30 && spare > 0:
		name = "deaths"
		f.deaths(members, spare)
	case draw < 42 && (spare > 0 || f.cfg.DurablePeers):
		name = "a blow at an acknowledgement"
		f.atAcknowledgement(spare > 0)
	case draw < 54 && f.cfg.DurablePeers:
		name = "a blackout"
		f.change(true)
		f.blackout()
	default:
		name = "mayhem"
		f.change(true)
		for range 1 + f.dice.IntN(3) {
			f.mayhem()
		}
	}
	if f.cfg.Elect {
		f.troubleServers(name == "mayhem")
	}
	f.pass(f.dice.Between(3*time.Second, 5*time.Second))
	f.Heal()
	for _, h := range f.Hosts() {
		if h.DiskDamaged {
			h.Wipe()
		}
		h.DiskFaults = sim.DiskFaults{}
		h.Resume()
		h.Start()
	}
	f.older = before
	return name
}

func (f *faults) copyDisks() map[*sim.Host]journal.Memory {
	disks := map[*sim.Host]journal.Memory{}
	for _, h := range f.Peers {
		disks[h] = h.CopyDisk()
	}
	return disks
}

// change mostly has the operator begin something, for the faults to land in. Only if it
// is bold does it take copies away.
func (f *faults) change(bold bool) {
	d, o := f.dice, f.operator
	h, backups, down := pick(d, f.Peers...), d.IntN(4), d.Between(0, 2*time.Second)
	joinOrLeave := func() { o.joinOrLeave(h) }
	changes := []func(){joinOrLeave, joinOrLeave, joinOrLeave, o.makeOrDropTable, o.rebalance, func() {}}
	if bold {
		changes = append(changes, func() { o.setBackups(backups) }, func() { o.restart(h, down) }, func() { o.restart(h, down) })
	}
	if f.lopsided && d.Chance(0.6) {
		changes = []func(){o.rebalance}
	}
	f.After(d.Between(0, 100*time.Millisecond), pick(d, changes...))
}

// moments are the messages around which a fault does the most harm.
var moments = []protocol.Kind{
	protocol.KindPrepare, protocol.KindSurvey, protocol.KindRebuildDHT, protocol.KindCopy, protocol.KindStore,
	protocol.KindSeal, protocol.KindSeal, protocol.KindCommit, protocol.KindCommit, protocol.KindReplicate, protocol.KindReplicated,
	protocol.KindLearn, protocol.KindTeach, protocol.KindFeed, protocol.KindFeed,
}

// aim sets a fault off at the moment of a message, often one of the victim's. Otherwise it
// favours the change at the episode's start, and the repair of an earlier fault.
func (f *faults) aim(victim *sim.Host, fault func()) {
	d := f.dice
	at := pick(d, d.Between(0, 300*time.Millisecond), d.Between(0, 1500*time.Millisecond), d.Between(2*time.Second, 2600*time.Millisecond))
	if d.Chance(0.5) {
		f.After(at, fault)
		return
	}
	done := false
	once := func() {
		if !done {
			done = true
			fault()
		}
	}
	trap := sim.Trap{Pattern: pick(d, sim.Pattern{}, sim.Pattern{To: victim}), Moment: pick(d, sim.Sending, sim.Handled), Skip: pick(d, 0, 0, 1, 2), Then: once}
	if trap.Kind = pick(d, moments...); trap.Kind <= protocol.KindCommit && trap.Kind >= protocol.KindPrepare && d.Chance(0.3) {
		trap.From, trap.To, trap.Reply = trap.To, nil, true
	}
	f.Set(trap)
	f.After(2900*time.Millisecond, once)
}

// deaths destroys the records of up to most members, often neighbours. Some restart
// before they are missed.
func (f *faults) deaths(members []*sim.Host, most int) {
	f.change(false)
	at := f.dice.IntN(len(members))
	for range 1 + f.dice.IntN(most) {
		h, how, down := members[at%len(members)], f.dice.IntN(4), pick(f.dice, f.dice.Between(0, time.Second), time.Hour)
		at += pick(f.dice, 1, 1, 2)
		f.aim(h, func() {
			older, copied := f.older[h]
			switch h.Crash(); {
			case how == 0 && h.Durable:
				h.Notef("its disk is damaged")
				h.DiskDamaged = true
			case how == 1 && h.Durable && copied:
				h.Notef("its disk is put back to an older copy")
				h.Disk = older
				delete(f.older, h)
			default:
				h.Notef("it dies with its disk")
				h.Wipe()
			}
			f.After(down, h.Start)
		})
	}
}

func (f *faults) holders(name string) (hosts []*sim.Host) {
	view := f.View()
	for _, id := range view.Placement(spanOf(view, name)).Holders {
		hosts = append(hosts, f.Host(view.Members[id]))
	}
	return hosts
}

// disaster destroys every holder of a key, and the operator accepts the loss.
func (f *faults) disaster() {
	for _, h := range f.holders(pick(f.dice, f.clients.hot...)) {
		h.Notef("it dies with its disk")
		h.Wipe()
	}
	f.poll(healDeadline, func() bool { return f.View() != nil && len(f.View().Lost) > 0 })
	f.pass(f.dice.Between(0, time.Second))
	f.poll(healDeadline, func() bool {
		f.operator.acceptLoss()
		return f.View() != nil && len(f.View().Lost) == 0
	})
}

// atAcknowledgement cuts the power of the holders in the instant in which a client learns that its write
// is safe, while some disks are slow. If the promise allows, only one holder is spared its disk.
func (f *faults) atAcknowledgement(destroy bool) {
	name := f.clients.newKey()
	holders := f.holders(name)
	for _, h := range holders {
		h.SyncDelay = pick(f.dice, 0, 300*time.Millisecond)
	}
	spared, down := pick(f.dice, holders...), f.dice.Between(0, time.Second)
	put := sim.Request{Row: sim.Row{Key: name, Value: "1"}, Write: protocol.EntryPut, Direct: true, Patience: 2 * time.Second}
	f.clients.ask(f.clients.witness, operation{Request: put}, func(sim.Answer) {
		for _, h := range holders {
			if destroy && h != spared {
				h.Notef("it dies with its disk")
				h.Wipe()
			} else if h.Durable {
				h.Notef("its power fails")
				h.PowerOff()
			}
			f.After(down, h.Start)
		}
	})
}

// blackout kills the servers and every peer at once, and starts them in any order.
func (f *faults) blackout() {
	hosts, down := slices.Concat(f.Servers, f.Peers), []time.Duration(nil)
	for range hosts {
		down = append(down, pick(f.dice, f.dice.Between(0, time.Second), f.dice.Between(0, 5*time.Second)))
	}
	f.aim(nil, func() {
		for i, h := range hosts {
			h.Notef("a blackout")
			h.Crash()
			f.After(down[i], h.Start)
		}
	})
}

func renumber(h *sim.Host) {
	h.Notef("it gets another address")
	h.Move(netip.AddrPortFrom(h.Addr.Addr(), h.Addr.Port()+1))
}

// mayhem is one fault that destroys no record.
func (f *faults) mayhem() {
	d, client := f.dice, f.Clients[0]
	victim, second, other := pick(d, f.Peers...), pick(d, f.Peers...), pick(d, f.Hosts()...)
	lasts, either := d.Between(10*time.Millisecond, 4*time.Second), d.Chance(0.5)
	side := slices.DeleteFunc(slices.Clone(f.Peers), func(*sim.Host) bool { return d.Chance(0.5) })
	interrupt := func(h *sim.Host, pause bool) {
		if pause {
			h.Notef("it is paused for %s", lasts)
			h.Pause()
			f.After(lasts, h.Resume)
		} else {
			h.Notef("it is killed for %s", lasts)
			h.Crash()
			f.After(lasts, h.Start)
		}
	}
	f.aim(victim, pick(d,
		func() { interrupt(victim, true) },
		func() { interrupt(victim, !victim.Durable) },
		func() {
			if interrupt(victim, !victim.Durable); victim.Durable {
				renumber(victim)
			}
		},
		func() { interrupt(f.Server, true) },
		func() { interrupt(f.Server, false) },
		func() {
			victim.Notef("it cannot reach %s, and %s cannot reach it", other.Name, second.Name)
			f.Cut(victim, other)
			f.Cut(second, victim)
		},
		func() {
			victim.Notef("it is cut off one way; deaf %t", either)
			for _, h := range f.Hosts() {
				if either {
					f.Cut(h, victim)
				} else {
					f.Cut(victim, h)
				}
			}
		},
		func() { // its backups go on giving it leases
			victim.Notef("it is cut off from the server")
			f.Cut(victim, f.Server)
			f.Cut(f.Server, victim)
		},
		func() { // a client stays with it, and would see a stale value
			victim.Notef("it is cut off, with a client")
			f.Partition(victim, client)
		},
		func() {
			for _, h := range side {
				h.Notef("it is on the client's side of a partition")
			}
			f.Partition(append(side, client)...)
		},
		func() {
			victim.DiskFaults = sim.DiskFaults{SyncDelay: 3 * lasts, DiskFull: either}
			victim.Notef("its disk is at fault: %+v", victim.DiskFaults)
		},
		func() {
			if either {
				renumber(client)
			} else {
				victim.Notef("its link takes only small packets")
				victim.Down = &sim.Link{MTU: 1280}
			}
		},
		f.operator.makeOrDropTable,
	))
}
