// Package chaos makes random runs of the simulator: a DHT of a random shape, clients
// that never stop, and episodes of faults. Safety is checked over the whole run, and
// progress after each episode. Only tests import it, so no program links the checker.
package chaos

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// healDeadline is how long after the last fault the ring must be whole again,
	// with every peer back, although datagrams are still being lost.
	healDeadline = time.Minute
	episodes     = 2
	// linkQueue is the longest wait at a slow link.
	linkQueue = 100 * time.Millisecond
)

// The streams of a seed, beside the world's.
const (
	shapeStream = iota + 2
	faultStream
	clientStream
	operatorStream
	bankStream
	scanStream
)

// Totals count the answers that were checked.
type Totals struct{ Reads, Writes, Conflicts, Refusals, Transactions, Scans int }

func (t *Totals) count(op operation) {
	switch {
	case op.answer.Conflict:
		t.Conflicts++
	case op.answer.Err == nil && op.Write == 0:
		t.Reads++
	case op.answer.Err == nil:
		t.Writes++
	case op.Write != 0 && !mayHaveHappened(&op):
		t.Refusals++
	}
}

// run is one seed's world, with those who act in it.
type run struct {
	*sim.World
	cfg   sim.Config
	shape sim.Shape
	// bulky means large rows and slow links.
	bulky bool
	// lopsided means a ring that grew by joins, so that a rebalance has much to do.
	lopsided bool
	dht      ring.DHTID
	totals   Totals

	clients  *clients
	bank     *bank
	scanner  *scanner
	operator *operator
}

// Run carries out the run of cfg.Seed. It draws the rest of cfg from the seed,
// but for Sink and Level.
func Run(cfg sim.Config) (Totals, error) {
	d := sim.NewDice(cfg.Seed, shapeStream)
	cfg.Network = sim.Network{
		Loss: pick(d, 0, 0, 0.02, 0.1, 0.2), Duplication: pick(d, 0, 0.1),
		MinDelay: 100 * time.Microsecond, MaxDelay: pick(d, time.Millisecond, 5*time.Millisecond, 25*time.Millisecond),
	}
	cfg.DurablePeers, cfg.DurableServer, cfg.Standbys = d.Chance(0.5), d.Chance(0.4), pick(d, 0, 0, 0, 1, 2, 2)
	cfg.Elect = cfg.Standbys == 2 // one standby is through etcd
	if d.Chance(0.1) {
		cfg.Secret = []byte("a secret for the simulator")
	}
	shape := sim.Shape{N: 2 + d.IntN(5), Overlay: pick(d, ring.Ring, ring.Chord, ring.Chord), Backups: pick(d, 0, 1, 1, 2, 2, 3), Rows: sim.Rows(24)}
	bulky := d.Chance(0.2)
	if bulky {
		for i := range shape.Rows {
			shape.Rows[i].Value += strings.Repeat(".", 8000)
		}
	} else if cfg.DurablePeers && d.Chance(0.2) {
		cfg.MaxMemory = 6 * padding
	}
	r := &run{World: sim.New(cfg), cfg: cfg, shape: shape, bulky: bulky}
	r.lopsided = shape.Overlay == ring.Chord && shape.N > 2 && cfg.MaxMemory == 0 && d.Chance(0.3)
	if err := r.play(d); err != nil {
		return r.totals, fmt.Errorf("at %s, with %d peers on %s, %d backups, bulky %t, %+v, durable peers %t and server %t, %d standbys, max-memory %d: %w",
			r.Now(), shape.N, shape.Overlay, shape.Backups, bulky, cfg.Network, cfg.DurablePeers, cfg.DurableServer, cfg.Standbys, cfg.MaxMemory, err)
	}
	return r.totals, nil
}

func pick[T any](d sim.Dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func (r *run) play(d sim.Dice) error {
	if err := r.build(d); err != nil {
		return fmt.Errorf("set-up: %w", err)
	}
	r.dht = r.View().DHT
	r.clients = startClients(r, sim.NewDice(r.cfg.Seed, clientStream))
	r.bank = startBank(r, sim.NewDice(r.cfg.Seed, bankStream))
	r.scanner = startScanner(r, sim.NewDice(r.cfg.Seed, scanStream))
	r.operator = startOperator(r, sim.NewDice(r.cfg.Seed, operatorStream))
	r.Clients[0].Firewall = d.Chance(0.2)
	for _, h := range r.Hosts() {
		h.SetDrift(pick(d, -maxDrift, 0, maxDrift, d.IntN(2*maxDrift)-maxDrift))
	}
	// Large rows on slow links make a move last long enough for faults to land in it.
	for _, h := range r.Peers {
		if r.bulky {
			h.Up = sim.NewLink(pick(d, 1, 2, 10)*sim.Mbit, pick(d, linkQueue/4, linkQueue), 0)
		}
	}
	f := &faults{run: r, dice: sim.NewDice(r.cfg.Seed, faultStream)}
	if r.shape.Overlay == ring.Chord && r.cfg.MaxMemory == 0 && d.Chance(0.4) {
		if err := f.calm(); err != nil {
			return errors.Join(r.clients.history.check(), err)
		}
	}
	for range episodes {
		r.pass(f.dice.Between(0, 300*time.Millisecond))
		name := f.episode()
		if r.cfg.MaxMemory > 0 && !r.poll(healDeadline/6, r.staysSettled) {
			r.operator.raiseMemory()
		}
		if !r.poll(healDeadline, r.staysSettled) {
			return errors.Join(r.clients.history.check(), r.notHealed(name))
		}
	}
	r.totals.Scans = r.scanner.checked
	return errors.Join(r.clients.readBack(), r.clients.history.check(), r.bank.audit(), r.scanner.err)
}

// build leaves one peer Free. In some runs the peers share two or three zones.
func (r *run) build(d sim.Dice) error {
	zones := pick(d, []string{""}, []string{""}, []string{"east", "west"}, []string{"east", "west", "north"})
	for i := range r.shape.N + 1 {
		options := sim.PeerOptions{Durable: r.cfg.DurablePeers, MaxMemory: r.cfg.MaxMemory, Zone: pick(d, zones...)}
		if err := r.AddNamedPeer(text.NthName(i), options).Register(); err != nil {
			return err
		}
	}
	first := r.shape
	if r.lopsided {
		first.N = 2
	}
	if err := r.Peers[0].Setup(first); err != nil {
		return err
	}
	for _, h := range r.Peers {
		if _, member := r.View().Named(h.Name); !member && r.View().Size() < r.shape.N {
			if err := h.Join(); err != nil {
				return err
			}
		}
	}
	return nil
}

// pass lets time pass under the eyes of the witness.
func (r *run) pass(d time.Duration) {
	r.Until(d, func() bool {
		r.clients.watchView()
		return false
	})
}

func (r *run) poll(limit time.Duration, done func() bool) bool {
	for end := r.Now() + limit; !done(); r.pass(50 * time.Millisecond) {
		if r.Now() >= end {
			return false
		}
	}
	return true
}

// staysSettled allows for an eviction that was already decided when the faults ended.
func (r *run) staysSettled() bool {
	if r.operator.settled() != nil || r.Healthy() != nil {
		return false
	}
	r.pass(r.Timing().FailAfter / 4)
	return r.operator.settled() == nil && r.Healthy() == nil
}

func (r *run) notHealed(after string) error {
	return fmt.Errorf("not healed after %s: %w", after, errors.Join(r.operator.settled(), r.Healthy()))
}

func (r *run) members() (hosts []*sim.Host) {
	for _, m := range r.View().Members {
		hosts = append(hosts, r.Host(m))
	}
	return hosts
}
