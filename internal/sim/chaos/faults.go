package chaos

import (
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// episode causes faults, lets them last, undoes them, and says what they were.
//
// Faults that destroy a peer's records stay within the promise: at most as many
// as there are backups. Faults that destroy nothing have no bound.
func (c *chaos) episode() string {
	members := c.members()
	if c.dice.Chance(0.7) {
		c.After(c.dice.Between(0, 100*time.Millisecond), c.joinOrLeave)
	}
	name := "mayhem"
	switch copies := min(c.shape.Backups, len(members)-2); {
	case copies > 0 && c.dice.Chance(0.4), c.shape.Backups > 0 && len(members) == 2 && len(c.Peers) > 2 && c.dice.Chance(0.4):
		name = "deaths"
		c.deaths(members, max(copies, 1))
	case c.cfg.DurablePeers && c.dice.Chance(0.3):
		name = "a blackout"
		c.blackout()
	default:
		for range 1 + c.dice.IntN(3) {
			c.After(c.faultTime(), c.mayhem)
		}
	}
	c.Run(c.dice.Between(3*time.Second, 6*time.Second))
	c.Heal()
	for _, h := range c.Hosts() {
		h.Resume()
		h.Start()
	}
	return name
}

// faultTime favours the moments at which a change is under way: the join or
// leave at the episode's start, and the repair of an earlier fault.
func (c *chaos) faultTime() time.Duration {
	return pick(c.dice, c.dice.Between(0, 300*time.Millisecond), c.dice.Between(0, 300*time.Millisecond), c.dice.Between(2*time.Second, 2600*time.Millisecond))
}

func (c *chaos) members() (hosts []*sim.Host) {
	for _, m := range c.View().Members {
		hosts = append(hosts, c.Host(m))
	}
	return hosts
}

// joinOrLeave never takes the ring below two, which deaths counts on.
func (c *chaos) joinOrLeave() {
	h, wanted := pick(c.dice, c.Peers...), 0
	for _, peer := range c.Peers {
		if c.wanted[peer] {
			wanted++
		}
	}
	c.wanted[h] = !c.wanted[h] || wanted <= 2
}

// deaths wipes up to most members, often neighbours. Some restart before they are missed.
func (c *chaos) deaths(members []*sim.Host, most int) {
	at := c.dice.IntN(len(members))
	for range 1 + c.dice.IntN(most) {
		h := members[at%len(members)]
		at += pick(c.dice, 1, 1, 2)
		c.After(c.faultTime(), func() {
			h.Wipe()
			if c.dice.Chance(0.5) {
				c.After(c.dice.Between(0, time.Second), h.Start)
			}
		})
	}
}

// blackout kills the server and every peer at once, and starts them in any order.
func (c *chaos) blackout() {
	c.After(c.faultTime(), func() {
		for _, h := range append([]*sim.Host{c.Server}, c.Peers...) {
			h.Crash()
			c.After(pick(c.dice, c.dice.Between(0, time.Second), c.dice.Between(0, 5*time.Second)), h.Start)
		}
	})
}

// mayhem is one fault that destroys no record.
func (c *chaos) mayhem() {
	victim, other := pick(c.dice, c.Peers...), pick(c.dice, c.Hosts()...)
	lasts := c.dice.Between(10*time.Millisecond, 4*time.Second)
	switch c.dice.IntN(9) {
	case 0:
		victim.Pause()
		c.After(lasts, victim.Resume)
	case 1:
		c.Server.Pause()
		c.After(lasts, c.Server.Resume)
	case 2:
		c.Server.Crash()
		c.After(lasts, c.Server.Start)
	case 3:
		c.Cut(victim, other)
		c.Cut(pick(c.dice, c.Peers...), victim)
	case 4:
		deaf := c.dice.Chance(0.5)
		for _, h := range c.Hosts() {
			if deaf {
				c.Cut(h, victim)
			} else {
				c.Cut(victim, h)
			}
		}
	case 5: // a client stays with it, and would see a stale value
		c.Partition(victim, c.Clients[0])
	case 6:
		side := []*sim.Host{c.Clients[0]}
		for _, h := range c.Peers {
			if c.dice.Chance(0.5) {
				side = append(side, h)
			}
		}
		c.Partition(side...)
	case 7:
		if c.cfg.DurablePeers {
			victim.Crash()
			c.After(lasts/2, victim.Start)
		}
	case 8:
		c.changeCatalog()
	}
}

func (c *chaos) changeCatalog() {
	client := c.Clients[1]
	table := ring.Table{Name: fmt.Sprint("table ", c.written), Columns: []string{"key"}, Key: []int{0}}
	client.Do(func() {
		client.Requester.Servers.Call(protocol.KindCreateTable, protocol.Encode(table), 0, transport.Ignore)
	})
}
