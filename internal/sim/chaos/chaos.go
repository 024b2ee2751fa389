// Package chaos makes random runs of the simulator, and checks them. Only tests
// import it, so that no program links the checker.
package chaos

import (
	"errors"
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// healDeadline is how long after the last fault the ring must be whole again,
	// with every peer back, although datagrams are still being lost.
	healDeadline = time.Minute
	episodes     = 2
	hotKeys      = 12
	// maxAsking bounds the requests that one client has open.
	maxAsking = 3
	// maxInDoubt bounds the failed writes of one key. Each doubles the checker's work.
	maxInDoubt = 4
)

// chaos is one random run: a DHT of a random shape, clients that never stop, and
// episodes of faults. Safety is checked over the whole run, and progress after
// each episode.
type chaos struct {
	*sim.World
	cfg     sim.Config
	dice    sim.Dice
	shape   sim.Shape
	dht     ring.DHTID
	history History
	// wanted are the peers that should be members; operators see to that.
	wanted map[*sim.Host]bool
	// operating holds the process at which an operator's command is running.
	operating map[*sim.Host]*peer.Peer
	asking    map[*sim.Host]int
	written   int
	quiet     bool
}

// Run carries out the run of cfg.Seed. It draws the rest of cfg from the seed,
// but for Sink and Level.
func Run(cfg sim.Config) (History, error) {
	r := sim.NewDice(cfg.Seed, 2)
	cfg.Network = sim.Network{
		Loss: pick(r, 0, 0, 0.02, 0.1, 0.2), Duplication: pick(r, 0, 0.1),
		MinDelay: 100 * time.Microsecond, MaxDelay: pick(r, time.Millisecond, 5*time.Millisecond, 25*time.Millisecond),
	}
	cfg.DurablePeers, cfg.DurableServer = r.IntN(2) == 0, r.IntN(2) == 0
	if r.IntN(8) == 0 {
		cfg.Secret = []byte("a secret for the simulator")
	}
	c := &chaos{World: sim.New(cfg), cfg: cfg, dice: r, wanted: map[*sim.Host]bool{}, operating: map[*sim.Host]*peer.Peer{}, asking: map[*sim.Host]int{}}
	c.shape = sim.Shape{N: 2 + r.IntN(5), Overlay: pick(r, ring.Ring, ring.Chord), Backups: pick(r, 0, 1, 2, 2, 2, 3), Rows: sim.Rows(24)}
	if err := c.run(); err != nil {
		return c.history, fmt.Errorf("at %s, with %d peers on %s, %d backups, %+v, durable peers %t and server %t: %w",
			c.Now(), c.shape.N, c.shape.Overlay, c.shape.Backups, cfg.Network, cfg.DurablePeers, cfg.DurableServer, err)
	}
	return c.history, nil
}

func pick[T any](r sim.Dice, choices ...T) T { return choices[r.IntN(len(choices))] }

func (c *chaos) run() error {
	if err := errors.Join(c.Build(c.shape), c.AddRegistered(1)); err != nil {
		return fmt.Errorf("set-up: %w", err)
	}
	c.dht = c.View().DHT
	for _, h := range c.Peers[:c.shape.N] {
		c.wanted[h] = true
	}
	for range 3 {
		c.keepAsking(c.AddClient())
	}
	c.operate()
	for range episodes {
		c.Run(c.dice.Between(0, 300*time.Millisecond))
		name := c.episode()
		if !c.Poll(healDeadline, c.staysSettled) {
			return errors.Join(c.history.Check(), fmt.Errorf("not healed after %s: %w", name, c.settled()))
		}
	}
	c.quiet = true
	return errors.Join(c.readBack(), c.history.Check())
}

// staysSettled allows for an eviction that was already decided when the faults ended.
func (c *chaos) staysSettled() bool {
	if c.settled() != nil {
		return false
	}
	c.Run(c.Timing().FailAfter / 4)
	return c.settled() == nil
}

func (c *chaos) settled() error {
	for _, h := range c.Peers {
		s := h.Peer.Status()
		if s.Name == "" || s.Changing || s.Evicted || (s.View != nil) != c.wanted[h] {
			return fmt.Errorf("%s is not where it should be: %q, evicted %t, changing %t; %v", h.Name, s.State, s.Evicted, s.Changing, c.Healthy())
		}
		if s.Suspects {
			return fmt.Errorf("%s still reports a successor", h.Name)
		}
		if _, in := c.View().Find(s.Life); in != c.wanted[h] {
			return fmt.Errorf("%s and the registry disagree; %v", h.Name, c.Healthy())
		}
	}
	return c.Healthy()
}

func hotKey(i int) string { return fmt.Sprint("hot ", i*i) }

// readBack reads every key once more, so that a lost write cannot go unseen.
func (c *chaos) readBack() error {
	c.Until(sim.CommandLimit, func() bool { return c.asking[c.Clients[0]]+c.asking[c.Clients[1]]+c.asking[c.Clients[2]] == 0 })
	c.Network.Loss = 0
	client := c.Clients[0]
	for i := range hotKeys {
		answer := client.Get(hotKey(i))
		if answer.Err != nil {
			return fmt.Errorf("%q cannot be read after healing: %w", hotKey(i), answer.Err)
		}
		c.history.Add(sim.Request{Row: sim.Row{Key: hotKey(i)}}, answer, c.Now())
	}
	for _, row := range c.shape.Rows {
		if answer := client.Get(row.Key); answer.Value != row.Value {
			return fmt.Errorf("%q reads %+v after healing, not %q", row.Key, answer, row.Value)
		}
	}
	return nil
}

func (c *chaos) keepAsking(client *sim.Host) {
	if c.quiet {
		return
	}
	c.After(c.dice.Between(time.Millisecond, 100*time.Millisecond), func() { c.keepAsking(client) })
	if c.asking[client] >= maxAsking {
		return
	}
	c.written++
	req := sim.Request{
		Row: sim.Row{Key: hotKey(c.dice.IntN(hotKeys)), Value: fmt.Sprint("v", c.written)}, DHT: c.dht,
		Write: pick(c.dice, 0, 0, 0, protocol.EntryPut, protocol.EntryPut, protocol.EntryDelete), Direct: c.dice.Chance(0.7),
	}
	// Queries give up soon, so that a client keeps reading while its writes wait.
	if req.Patience = c.dice.Between(4*time.Second, 20*time.Second); req.Write == 0 {
		req.Patience = 300 * time.Millisecond
	} else if c.asking[client] == maxAsking-1 || c.history.inDoubt[req.Key] >= maxInDoubt {
		return
	}
	c.asking[client]++
	client.Ask(req, func(answer sim.Answer) {
		c.asking[client]--
		c.history.Add(req, answer, c.Now())
	})
}

// operate types at each peer whatever brings it to where it should be. It leaves
// an evicted peer alone, for that must come back by itself.
func (c *chaos) operate() {
	c.After(c.dice.Between(50*time.Millisecond, 200*time.Millisecond), c.operate)
	for _, h := range c.Peers {
		if !h.Running() || h.Paused() || c.operating[h] == h.Peer {
			continue
		}
		p := h.Peer
		done := func(peer.Result, *protocol.Failure) { delete(c.operating, h) }
		var command func()
		switch s := p.Status(); {
		case s.Name == "":
			command = func() { p.Register(h.Name, h.Addr, done) }
		case s.Evicted:
			continue
		case s.View == nil && c.wanted[h]:
			command = func() { p.Join(h.Name, done) }
		case s.View != nil && !c.wanted[h]:
			command = func() { p.Leave(h.Name, done) }
		default:
			continue
		}
		c.operating[h] = p
		h.Do(command)
	}
}
