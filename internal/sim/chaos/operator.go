package chaos

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// sideTable is made and dropped again and again. Where memory is short, it is a cache.
const sideTable = "side"

// operator types whatever brings the DHT to where it should be.
type operator struct {
	*run
	dice sim.Dice
	// console is where it runs dhtctl.
	console *sim.Host
	// wanted are the peers that should be members.
	wanted map[*sim.Host]bool
	// typing holds the process at which a command is running.
	typing map[*sim.Host]*peer.Peer
	// sent counts the requests to the server that have no outcome yet.
	sent int
	// accepted is set once it has given records up.
	accepted bool
}

func startOperator(r *run, dice sim.Dice) *operator {
	o := &operator{run: r, dice: dice, console: r.AddNamedClient("dhtctl"), wanted: map[*sim.Host]bool{}, typing: map[*sim.Host]*peer.Peer{}}
	for _, h := range r.members() {
		o.wanted[h] = true
	}
	o.operate()
	return o
}

// operate leaves an evicted peer alone, for that must come back by itself.
func (o *operator) operate() {
	o.After(o.dice.Between(50*time.Millisecond, 200*time.Millisecond), o.operate)
	if o.accepted && o.sent == 0 && o.Server.Running() {
		for _, p := range o.Server.Registry.List().Peers {
			if p.Aside > 0 {
				o.send(protocol.KindDiscard, protocol.Encode(protocol.Discard{Name: p.Name}))
			}
		}
	}
	for _, h := range o.Peers {
		if !h.Running() || h.Paused() || o.typing[h] == h.Peer {
			continue
		}
		p := h.Peer
		done := func(peer.Result, *protocol.Failure) { delete(o.typing, h) }
		var command func()
		switch s := p.Status(); {
		case s.Name == "":
			command = func() { p.Register(h.Name, h.Addr, done) }
		case s.Evicted:
			continue
		case s.View == nil && o.wanted[h]:
			command = func() { p.Join(h.Name, done) }
		case s.View != nil && !o.wanted[h]:
			command = func() { p.Leave(h.Name, done) }
		default:
			continue
		}
		o.typing[h] = p
		h.Do(command)
	}
}

// joinOrLeave changes its mind about a peer. It never takes the ring below two.
func (o *operator) joinOrLeave(h *sim.Host) {
	staying := slices.DeleteFunc(slices.Clone(o.Peers), func(other *sim.Host) bool { return !o.wanted[other] })
	o.wanted[h] = !o.wanted[h] || len(staying) <= 2
}

func (o *operator) send(kind protocol.Kind, body []byte) {
	o.sent++
	o.console.Do(func() { o.console.Requester.Servers.Call(kind, body, 0, func([]byte, *protocol.Failure) { o.sent-- }) })
}

func (o *operator) rebalance() { o.send(protocol.KindRebalance, protocol.Encode(protocol.Empty{})) }

func (o *operator) setBackups(k int) {
	o.send(protocol.KindSetBackups, protocol.Encode(protocol.SetBackups{Backups: k}))
}

// restart is SIGTERM for a peer with a data folder, and a new start after a while.
func (o *operator) restart(h *sim.Host, down time.Duration) {
	p := h.Peer
	if p == nil || !h.Durable || o.typing[h] == p {
		return
	}
	o.typing[h] = p
	h.Notef("it gets SIGTERM, and is down for %s", down)
	stop := func() {
		if h.Peer == p {
			h.Crash()
			o.After(down, h.Start)
		}
	}
	h.Do(func() { p.StepDown(func(peer.Result, *protocol.Failure) { o.After(0, stop) }) })
}

func (o *operator) makeOrDropTable() {
	table := sim.RowTable()
	table.Cache = o.cfg.MaxMemory > 0
	if table.Name = sideTable; o.clients.view.Table(sideTable) == nil {
		o.send(protocol.KindCreateTable, protocol.Encode(table))
	} else {
		o.send(protocol.KindDropTable, protocol.Encode(protocol.Named{Name: sideTable, DHT: o.dht, Table: o.clients.view.Table(sideTable).ID}))
	}
}

// acceptLoss gives up the spans that are lost, and expects their rows to be gone.
func (o *operator) acceptLoss() {
	view := o.View()
	if view == nil || len(view.Lost) == 0 {
		return
	}
	lost := func(name string) bool { return view.LossAt(view.Overlay.Place([]byte(name))) != nil }
	o.accepted = true
	o.clients.giveUp(lost)
	o.bank.giveUp()
	for i, row := range o.shape.Rows {
		if lost(row.Key) {
			o.shape.Rows[i].Value = ""
		}
	}
	o.send(protocol.KindAcceptLoss, protocol.Encode(protocol.AcceptLoss{Seen: new(protocol.RefOf(view)), KeepDHT: true}))
}

// raiseMemory is the remedy for a change that does not fit. Only peers with data
// folders are given a limit.
func (o *operator) raiseMemory() {
	for _, h := range o.Peers {
		if h.MaxMemory > 0 {
			h.MaxMemory = 0
			h.Crash()
			h.Start()
		}
	}
}

// settled says what keeps the DHT from being as it should be.
func (o *operator) settled() error {
	if o.sent > 0 {
		return errors.New("dhtctl has no answer")
	}
	for _, h := range o.Peers {
		if !h.Running() || o.typing[h] == h.Peer {
			return fmt.Errorf("%s is down, or its command has no result", h.Name)
		}
		s := h.Peer.Status()
		switch _, in := o.View().Find(s.Life); {
		case s.Name == "" || s.Changing || s.Evicted || (s.View != nil) != o.wanted[h]:
			return fmt.Errorf("%s is not where it should be: %q, evicted %t, changing %t", h.Name, s.State, s.Evicted, s.Changing)
		case s.Suspects:
			return fmt.Errorf("%s still reports a successor", h.Name)
		case in != o.wanted[h]:
			return fmt.Errorf("%s and the registry disagree", h.Name)
		}
	}
	return nil
}
