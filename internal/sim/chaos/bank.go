package chaos

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	tellers = 3
	// tellerDeaths is how often a teller is killed in the middle of its work, in one run.
	tellerDeaths = 2
	// settleDeadline is how long after the last transaction something of it may be left.
	settleDeadline = 20 * time.Second
)

// bank runs transactions on a few accounts, with single reads and writes and a watch
// beside them. Each write stores a value of its own, so a read shows whose it is.
type bank struct {
	*run
	dice    sim.Dice
	names   [accounts]string
	ledger  ledger
	written int
	// open has each teller's operation in progress.
	open  map[*sim.Host]*bankOp
	quiet bool
	// watched is what the watcher has last been told of the first account.
	watched sim.Answer
}

func startBank(r *run, dice sim.Dice) *bank {
	b := &bank{run: r, dice: dice, open: map[*sim.Host]*bankOp{}}
	if !dice.Chance(0.5) {
		b.quiet = true
		return b
	}
	for i := range b.names {
		b.names[i] = fmt.Sprint("account-", i, "-", dice.IntN(1000))
	}
	var hosts []*sim.Host
	for range tellers {
		hosts = append(hosts, r.AddNamedClient("teller"))
		b.rest(hosts[len(hosts)-1])
	}
	for range tellerDeaths {
		victim, moment, skip := pick(dice, hosts...), pick(dice, sim.Sending, sim.Handled), dice.IntN(8)
		r.After(dice.Between(0, 8*time.Second), func() {
			r.Set(sim.Trap{Pattern: sim.Pattern{From: victim, Kind: protocol.KindTransact}, Moment: moment, Skip: skip, Then: func() { b.interrupt(victim) }})
		})
	}
	b.watch(r.AddNamedClient("watcher"))
	return b
}

// interrupt kills a teller, or pauses it for long enough to be taken for dead.
func (b *bank) interrupt(h *sim.Host) {
	op := b.open[h]
	switch {
	case op == nil || b.quiet:
	case b.dice.Chance(0.4):
		h.Pause()
		b.After(b.dice.Between(time.Second, 2*time.Second), h.Resume)
	default:
		h.Notef("it is killed")
		h.Crash()
		h.Start()
		b.finish(h, op, errInDoubt, nil)
	}
}

var errInDoubt = errors.New("it may or may not have happened")

func (b *bank) rest(h *sim.Host) {
	b.After(b.dice.Between(0, pick(b.dice, 20*time.Millisecond, 300*time.Millisecond)), func() { b.work(h) })
}

func (b *bank) someAccounts(least int) []int {
	all := make([]int, accounts)
	for i := range all {
		j := b.dice.IntN(i + 1)
		all[i], all[j] = all[j], i
	}
	return all[:least+b.dice.IntN(accounts-least+1)]
}

// newValue is sometimes none, which deletes the account.
func (b *bank) newValue() string {
	if b.written++; b.dice.Chance(0.25) {
		return ""
	}
	return fmt.Sprint(b.written)
}

func (b *bank) work(h *sim.Host) {
	if b.quiet {
		return
	}
	reads := func(chosen []int) (accesses []access) {
		for _, account := range chosen {
			accesses = append(accesses, access{account: account, reads: true})
		}
		return accesses
	}
	switch draw := b.dice.IntN(10); {
	case draw < 3 || b.ledger.inDoubt >= maxInDoubt:
		b.transact(h, reads(b.someAccounts(2)), false, nil)
	case draw < 4:
		b.single(h, access{account: b.dice.IntN(accounts), reads: true})
	case draw < 5:
		b.single(h, access{account: b.dice.IntN(accounts), writes: true, value: b.newValue()})
	case draw < 6:
		mixed := reads(b.someAccounts(2))
		for i := range mixed[:1+b.dice.IntN(len(mixed))] {
			mixed[i].reads, mixed[i].writes, mixed[i].value = false, true, b.newValue()
		}
		b.transact(h, mixed, false, nil)
	case draw < 7:
		b.transact(h, reads(b.someAccounts(2)[:2]), true, nil)
	default:
		b.transact(h, reads(b.someAccounts(2)[:2]), false, func(read []access) { b.transact(h, b.transfer(read), false, nil) })
	}
}

// transfer writes the accounts that were read, if they have not changed. It may only check the last.
func (b *bank) transfer(read []access) []access {
	accesses := slices.Clone(read)
	for i := range accesses {
		a := &accesses[i]
		a.reads, a.checks = false, true
		if a.writes = i == 0 || b.dice.Chance(0.8); a.writes {
			a.value = b.newValue()
		}
	}
	return accesses
}

func (b *bank) steps(accesses []access) (steps []txn.Step) {
	for _, a := range accesses {
		step := sim.GetStep(b.names[a.account])
		if a.writes {
			step = sim.PutStep(b.names[a.account], a.value)
		} else if !a.reads {
			step.Verb = txn.Check
		}
		if a.checks {
			step = sim.IfVersion(step, a.version)
		}
		steps = append(steps, step)
	}
	return steps
}

// transact runs a transaction. With lockFirst, it makes a transfer of what it has read under its locks.
func (b *bank) transact(h *sim.Host, accesses []access, lockFirst bool, then func([]access)) {
	op := &bankOp{accesses: accesses, called: b.Now()}
	t := &requester.Txn{DHT: b.dht, Steps: b.steps(accesses), Patience: b.dice.Between(4*time.Second, 20*time.Second)}
	note := func() {
		for i := range op.accesses {
			if a := &op.accesses[i]; a.reads {
				a.found, a.version = sim.RowValue(b.names[a.account], t.Results[i]), t.Results[i].Version
			}
		}
	}
	if lockFirst {
		t.Locked = func() {
			note()
			op.accesses = b.transfer(op.accesses)
			h.Requester.Resume(t, b.steps(op.accesses))
		}
	}
	b.open[h] = op
	h.StartTxn(t, func(err error) {
		if err == nil {
			note()
		}
		b.finish(h, op, err, then)
	})
}

func (b *bank) single(h *sim.Host, a access) {
	op := &bankOp{accesses: []access{a}, called: b.Now()}
	req := sim.Request{Row: sim.Row{Key: b.names[a.account], Value: a.value}, DHT: b.dht, Direct: b.dice.Chance(0.7)}
	switch {
	case a.writes && a.value == "":
		req.Write = protocol.EntryDelete
	case a.writes:
		req.Write = protocol.EntryPut
	}
	b.open[h] = op
	h.Ask(req, func(answer sim.Answer) {
		op.accesses[0].found = answer.Value
		if errors.Is(answer.Err, protocol.Unavailable) {
			answer.Err = errInDoubt
		}
		b.finish(h, op, answer.Err, nil)
	})
}

// finish believes a transaction that does not say that it may have happened.
func (b *bank) finish(h *sim.Host, op *bankOp, err error, then func([]access)) {
	delete(b.open, h)
	op.returned, op.conflict = b.Now(), errors.Is(err, protocol.Unmet)
	h.Notef("%s: %v", op, err)
	switch {
	case err == nil || op.conflict:
		b.ledger.add(op)
		b.totals.Transactions++
	case strings.Contains(err.Error(), "may or may not have happened"):
		op.returned = never
		b.ledger.add(op)
	}
	if err == nil && then != nil && !b.quiet {
		b.open[h] = &bankOp{}
		b.After(0, func() { then(op.accesses) })
		return
	}
	b.rest(h)
}

// watch counts each answer as a read, so it can never go backwards.
func (b *bank) watch(h *sim.Host) {
	called := b.Now()
	req := sim.Request{Row: sim.Row{Key: b.names[0]}, DHT: b.dht, Direct: true, Watch: true, Seen: b.watched.Version, Patience: time.Minute}
	h.Ask(req, func(a sim.Answer) {
		pause := 100 * time.Millisecond
		if a.Err == nil {
			b.watched, pause = a, 0
			b.ledger.add(&bankOp{accesses: []access{{reads: true, found: a.Value}}, called: called, returned: b.Now()})
		}
		b.After(pause, func() { b.watch(h) })
	})
}

// giveUp ends the ledger, for an accepted loss may take part of a transaction with it.
func (b *bank) giveUp() {
	for _, h := range b.Clients {
		if op := b.open[h]; op != nil {
			open := *op
			open.returned = never
			b.ledger.add(&open)
		}
	}
	b.ledger.closed = true
}

// audit reads the accounts once more, makes sure that nothing is left behind, and checks the ledger.
func (b *bank) audit() error {
	if b.quiet {
		return nil
	}
	b.quiet = true
	if !b.Until(sim.CommandLimit, func() bool { return len(b.open) == 0 }) {
		return errors.New("a transaction hangs")
	}
	if !b.poll(settleDeadline, func() bool { return b.Pending() == 0 }) {
		return fmt.Errorf("%d intents and decisions are left behind", b.Pending())
	}
	last := &bankOp{called: b.Now()}
	for i, name := range b.names {
		a := b.clients.witness.Get(name)
		if a.Err != nil {
			return fmt.Errorf("%q cannot be read after healing: %w", name, a.Err)
		}
		last.accesses = append(last.accesses, access{account: i, reads: true, found: a.Value, version: a.Version})
	}
	last.returned = b.Now()
	b.ledger.add(last)
	if !b.poll(protocol.WatchWait/4, func() bool { return b.watched.Version == last.accesses[0].version }) {
		return fmt.Errorf("the watcher still has %q, and the account has %q", b.watched.Value, last.accesses[0].found)
	}
	return b.ledger.check()
}
