package chaos

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// sideTable is made and dropped again and again.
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
	o.console.Do(func() { o.console.Requester.Servers.Call(kind, body, 0, transport.Ignore) })
}

func (o *operator) makeOrDropTable() {
	table := sim.RowTable()
	if table.Name = sideTable; o.clients.view.Table(sideTable) == nil {
		o.send(protocol.KindCreateTable, protocol.Encode(table))
	} else {
		o.send(protocol.KindDropTable, protocol.Encode(protocol.Named{Name: sideTable}))
	}
}

// acceptLoss gives up the spans that are lost, and expects their rows to be gone.
func (o *operator) acceptLoss() {
	view := o.View()
	if view == nil || len(view.Lost) == 0 {
		return
	}
	lost := func(name string) bool { return view.LossAt(view.Overlay.Place([]byte(name))) != nil }
	o.clients.giveUp(lost)
	for i, row := range o.shape.Rows {
		if lost(row.Key) {
			o.shape.Rows[i].Value = ""
		}
	}
	o.send(protocol.KindAcceptLoss, protocol.Encode(protocol.Empty{}))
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
	for _, h := range o.Peers {
		if !h.Running() {
			return fmt.Errorf("%s is down", h.Name)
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
