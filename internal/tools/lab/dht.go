package lab

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// The network loses nothing, and delays each datagram by between these two.
	minDelay, maxDelay = 200 * time.Microsecond, 800 * time.Microsecond
	// askEvery spaces requests so that each has a datagram to itself.
	askEvery = 10 * time.Microsecond
	// waitLimit is far more simulated time than any step needs.
	waitLimit = time.Minute
	// backups is the default of setup-dht.
	backups = 2
	// keysPerPeer is the mean load at which the targets for balance are set.
	keysPerPeer = 1000
)

// shape is a DHT to build.
type shape struct {
	overlay              ring.Overlay
	peers, keys, backups int
	kind                 KeyKind
	// trial tells apart DHTs that are otherwise the same.
	trial int
}

// dht is a simulated DHT, with one client.
type dht struct {
	*sim.World
	keySet
	client *sim.Host
	// choice draws keys, entry peers and victims. It is apart from the world's
	// randomness, so that these stay the same when the protocol's traffic changes.
	choice *rand.Rand
}

// build sets a DHT up. Its seed depends on its shape and not on what ran before,
// so an experiment gives the same rows alone as with the others. sink may be nil.
func (l *lab) build(s shape, sink trace.Sink) (*dht, error) {
	if err := l.ctx.Err(); err != nil {
		return nil, err
	}
	seed := xxhash.Sum64String(fmt.Sprintln(l.cfg.Seed, s.overlay, s.peers, s.keys, s.kind, s.trial))
	world := sim.New(sim.Config{Seed: seed, Network: sim.Network{MinDelay: minDelay, MaxDelay: maxDelay}, Sink: sink, Level: trace.Text})
	d := &dht{World: world, keySet: keySet{kind: s.kind}, client: world.AddClient(), choice: rand.New(rand.NewPCG(seed, 0))}
	if err := d.Build(sim.Shape{N: s.peers, Overlay: s.overlay, Backups: s.backups, Rows: d.add(s.keys, d.choice)}); err != nil {
		return nil, fmt.Errorf("set-up of %d peers: %w", s.peers, err)
	}
	return d, nil
}

// living lists the members of the registry's view whose process runs.
func (d *dht) living() []ring.Member {
	return slices.DeleteFunc(slices.Clone(d.View().Members), func(m ring.Member) bool { return !d.Host(m).Running() })
}

// routed makes a query for each row that enters the overlay at a random living
// member. A retry keeps that entry peer: with a new one, short paths would win.
func (d *dht) routed(rows []sim.Row, patience time.Duration) []sim.Request {
	view, entries := d.View(), d.living()
	requests := make([]sim.Request, len(rows))
	for i, row := range rows {
		entrance := &protocol.Entrance{Peer: entries[d.choice.IntN(len(entries))]}
		entrance.DHT, entrance.Epoch = view.DHT, view.Epoch
		requests[i] = sim.Request{Row: row, Entrance: entrance, Patience: patience}
	}
	return requests
}

// direct makes a request for each row that goes straight to the owner: a write
// of this kind, or with zero a query.
func (d *dht) direct(rows []sim.Row, write protocol.EntryKind, patience time.Duration) []sim.Request {
	requests := make([]sim.Request, len(rows))
	for i, row := range rows {
		requests[i] = sim.Request{Row: row, Write: write, DHT: d.View().DHT, Direct: true, Patience: patience}
	}
	return requests
}

// ask has the client send the requests, and waits for the answers. Requests may
// fail, but a query that is answered with anything but its record is an error.
func (d *dht) ask(requests []sim.Request) ([]sim.Answer, error) {
	answers, open := make([]sim.Answer, len(requests)), len(requests)
	for i, req := range requests {
		d.After(time.Duration(i)*askEvery, func() {
			d.client.Ask(req, func(a sim.Answer) { answers[i], open = a, open-1 })
		})
	}
	if !d.Until(waitLimit, func() bool { return open == 0 }) {
		return nil, errors.New("a request neither fails nor is answered")
	}
	for i, a := range answers {
		if req := requests[i]; req.Write == 0 && a.Err == nil && a.Value != req.Value {
			return nil, fmt.Errorf("key %q reads %q, not %q", req.Key, a.Value, req.Value)
		}
	}
	return answers, nil
}

// askAll is ask for a healthy DHT, where no request may fail.
func (d *dht) askAll(requests []sim.Request) ([]sim.Answer, error) {
	answers, err := d.ask(requests)
	for i, a := range answers {
		if a.Err != nil {
			return nil, fmt.Errorf("key %q: %w", requests[i].Key, a.Err)
		}
	}
	return answers, err
}

// placement says where a record is, by index in the world's peers plus one:
// the owner first, then the backups, and zero for a copy that is missing.
type placement [1 + backups]int

// placements reads the tables of the living peers, and returns one for each row.
func (d *dht) placements() []placement {
	placed := make([]placement, len(d.rows))
	for i, h := range d.Peers {
		if !h.Running() {
			continue
		}
		status := h.Peer.Status()
		h.Peer.EachHeld(func(owner ring.ID, e protocol.Entry) {
			behindOwner := status.View.Step(status.ID, -int(owner))
			placed[d.index[string(e.Key)]][behindOwner] = i + 1
		})
	}
	return placed
}
