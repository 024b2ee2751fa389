package chaos

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	hotKeys = 12
	// maxAsking bounds the requests that one client has open.
	maxAsking = 3
	// maxInDoubt bounds the failed writes of one key. Each doubles the checker's work.
	maxInDoubt = 4
	// padding is the size of the values that fill a peer's memory.
	padding = 3000
)

// clients read and write all the time, and keep the history.
type clients struct {
	*run
	dice    sim.Dice
	history history
	hot     []string
	// seen is the latest answer that anybody had for a key, for conditions to name.
	seen map[key]sim.Answer
	// open counts each client's requests, and opened all so far.
	open   map[*sim.Host]int
	opened int
	quiet  bool
	// longestWait is that of the requests begun since a time, which is never while nobody asks.
	longestWait, since time.Duration

	// witness is a client that no fault reaches, and view the last that it has seen.
	witness *sim.Host
	view    *ring.View
}

func startClients(r *run, dice sim.Dice) *clients {
	c := &clients{run: r, dice: dice, history: history{}, seen: map[key]sim.Answer{}, open: map[*sim.Host]int{}, view: r.View(), since: never}
	for range hotKeys {
		c.hot = append(c.hot, c.newKey())
	}
	for range 3 {
		c.keepAsking(r.AddClient())
	}
	c.witness = r.AddNamedClient("witness")
	c.witness.Everywhere = true
	return c
}

func (c *clients) newKey() string {
	c.opened++
	return fmt.Sprint("k", c.opened*c.opened*7919)
}

// newValue is a number, so that incr works, and one that no incr will reach.
func (c *clients) newValue() string {
	c.opened++
	if c.cfg.MaxMemory > 0 && c.dice.Chance(0.5) {
		return fmt.Sprint(c.opened, strings.Repeat(".", padding))
	}
	return fmt.Sprint(c.opened * 1000)
}

// ask sends a request, and puts it into the history. It calls then outside of any process.
func (c *clients) ask(client *sim.Host, op operation, then func(sim.Answer)) {
	op.DHT, op.called = c.dht, c.Now()
	op.evictable = c.cfg.MaxMemory > 0 && keyOf(op.Request).table != sim.MainTable
	c.open[client]++
	client.Ask(op.Request, func(a sim.Answer) {
		c.open[client]--
		op.answer, op.returned = a, c.Now()
		c.history.add(op)
		if op.called >= c.since && op.Entrance == nil {
			c.longestWait = max(c.longestWait, a.Took)
		}
		if c.totals.count(op); a.Err == nil && a.Version != 0 {
			c.seen[keyOf(op.Request)] = a
		}
		if then != nil {
			c.After(0, func() { then(a) })
		}
	})
}

func (c *clients) idle() bool {
	return !slices.ContainsFunc(c.Clients, func(h *sim.Host) bool { return c.open[h] > 0 })
}

func (c *clients) keepAsking(client *sim.Host) {
	if c.quiet {
		return
	}
	c.After(c.dice.Between(time.Millisecond, 100*time.Millisecond), func() { c.keepAsking(client) })
	op := operation{Request: sim.Request{Row: sim.Row{Key: pick(c.dice, c.hot...)}, Direct: c.dice.Chance(0.7)}}
	view := client.Requester.View()
	if view != nil && view.Table(sideTable) != nil && c.dice.Chance(0.15) {
		op.Table = view.Table(sideTable).ID
	}
	// Queries give up soon, so that a client keeps reading while its writes wait.
	switch write := c.dice.Chance(0.55); {
	case !write && c.open[client] < maxAsking:
		if c.Now() < c.since {
			op.Patience = 300 * time.Millisecond
		}
	case write && c.open[client] < maxAsking-1 && c.writable(op.Request):
		op.Patience = c.dice.Between(4*time.Second, 20*time.Second)
		c.drawWrite(&op, view)
	default:
		return
	}
	c.ask(client, op, nil)
}

func (c *clients) writable(req sim.Request) bool {
	return c.history.of(keyOf(req)).inDoubt < maxInDoubt
}

func (c *clients) drawWrite(op *operation, view *ring.View) {
	op.Write, op.Value = protocol.EntryPut, c.newValue()
	if c.dice.Chance(0.25) {
		op.TTL = c.dice.Between(20*time.Millisecond, 2*time.Second).Round(time.Millisecond)
	}
	switch c.dice.IntN(12) {
	case 0, 1:
		op.Write, op.Value, op.TTL = protocol.EntryDelete, "", 0
	case 2, 3:
		op.Value, op.Terms = "", protocol.Terms{Action: protocol.ActionIncr, Column: 1, By: 1}
	case 4:
		op.Terms.Action = pick(c.dice, protocol.ActionExpire, protocol.ActionKeepTTL)
	case 5: // nothing overwrites it, so its loss cannot be hidden
		op.Key, op.TTL, op.Value = c.newKey(), 0, "1"
		return
	case 6:
		for _, other := range c.hot {
			more := sim.Request{Row: sim.Row{Key: other, Value: c.newValue()}, Table: op.Table}
			if view != nil && other != op.Key && len(op.More) < 2 && spanOf(view, other) == spanOf(view, op.Key) && c.writable(more) {
				op.More = append(op.More, more.Row)
			}
		}
		return
	}
	switch seen := c.seen[keyOf(op.Request)]; c.dice.IntN(10) {
	case 0:
		op.Expect = pick(c.dice, protocol.ExpectAbsent, protocol.ExpectPresent)
	case 1:
		op.ifValue = seen.Value
		op.Expect = protocol.ExpectValue(sim.Row{Key: op.Key, Value: seen.Value}.Record().Put(0).Value)
	case 2, 3:
		op.Terms.IfVersion = seen.Version
	}
}

func spanOf(view *ring.View, name string) int { return view.SpanAt(view.Overlay.Place([]byte(name))) }

func primary(view *ring.View, name string) ring.Member {
	return view.Members[view.Primary(view.Overlay.Place([]byte(name)))]
}

// watchView tries for a stale read at the best moment: as soon as a key has a new
// primary, the witness writes it there and reads it at the old one.
func (c *clients) watchView() {
	before, now := c.view, c.View()
	if now == before || now == nil || c.quiet {
		return
	}
	c.view = now
	c.witness.Do(func() { c.witness.Requester.Learn(now) })
	asked := map[ring.Life]bool{}
	for _, name := range c.hot {
		old, put := primary(before, name), sim.Request{Row: sim.Row{Key: name, Value: c.newValue()}, Write: protocol.EntryPut, Direct: true}
		if asked[old.Life] || old.Life == primary(now, name).Life || !c.writable(put) {
			continue
		}
		asked[old.Life] = true
		c.ask(c.witness, operation{Request: put}, func(sim.Answer) {
			entrance := &protocol.Entrance{Ref: protocol.RefOf(before), Peer: old}
			c.ask(c.witness, operation{Request: sim.Request{Row: sim.Row{Key: name}, Entrance: entrance, Patience: 100 * time.Millisecond}}, nil)
		})
	}
}

// giveUp takes the keys of lost spans out of the promise, and out of use.
func (c *clients) giveUp(lost func(name string) bool) {
	for k, h := range c.history {
		h.givenUp = h.givenUp || lost(k.name)
	}
	for i, name := range c.hot {
		if lost(name) {
			c.hot[i] = c.newKey()
		}
	}
}

// readBack reads every key once more, so that a lost write cannot go unseen.
func (c *clients) readBack() (err error) {
	c.quiet = true
	c.Until(sim.CommandLimit, c.idle)
	read := func(k key, judge func(sim.Answer) bool) {
		c.ask(c.witness, operation{Request: sim.Request{Row: sim.Row{Key: k.name}, Table: k.table, Direct: true}}, func(a sim.Answer) {
			if a.Err != nil || !judge(a) {
				err = fmt.Errorf("%q of table %d reads %.200s after healing", k.name, k.table, fmt.Sprintf("%+v", a))
			}
		})
	}
	for _, k := range c.history.keys() {
		if c.View().HasTable(k.table) {
			read(k, func(sim.Answer) bool { return true })
		}
	}
	for _, row := range c.shape.Rows {
		k := key{sim.MainTable, row.Key}
		c.history.of(k).givenUp = true // the model begins with no record
		read(k, func(a sim.Answer) bool { return a.Value == row.Value })
	}
	c.Until(sim.CommandLimit, c.idle)
	c.Run(0)
	return err
}
