package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// moveCallers read and write by turns throughout each event.
const moveCallers = 16

var (
	fiveOnChord = shape{peers: 5, overlay: ring.Chord, backups: 2}
	// lanTiming is what docs/operations.md gives for a LAN.
	lanTiming = protocol.Timing{PingInterval: 100 * time.Millisecond, FailAfter: 600 * time.Millisecond}
)

// busyDHT is a loaded DHT, and what has been measured while things happened to it.
type busyDHT struct {
	*dht
	client  *client.Client
	data    *loadgen.Data
	started int
	// large adds the rows that mean something only with many records.
	large bool
	rows  []row
}

func measureSmallMoves(r *rig) ([]row, error) { return r.moves(r.keys(), r.runs, false) }

// measureLargeMoves takes one sample of each figure, since a sample takes minutes.
func measureLargeMoves(r *rig) ([]row, error) {
	scale, err := within(r, measureLargeLoad)
	if err != nil {
		return nil, err
	}
	rows, err := r.moves(10*r.rows, 1, true)
	return append(scale, rows...), err
}

func measureLargeLoad(r *rig) ([]row, error) {
	var sides []side
	for _, n := range []int{10 * r.rows, r.rows} {
		csv, err := r.writeCSV(loadgen.NewData(n))
		if err != nil {
			return nil, err
		}
		sides = append(sides, side{name: grouped(n) + " rows", run: func(r *rig) (float64, error) {
			d, err := r.startDHT(fiveOnChord)
			if err != nil {
				return 0, err
			}
			took, err := d.ctl(loadArgs(csv)...)
			return took.Seconds(), err
		}})
	}
	return r.versus(fmt.Sprintf("`dhtctl load` of %s rows, 5 peers, 2 backups", grouped(10*r.rows)), seconds, sides, target{atMost, 12})
}

func (r *rig) moves(records, runs int, large bool) (rows []row, _ error) {
	lan, durable := fiveOnChord, fiveOnChord
	lan.timing, durable.durable = lanTiming, true
	for _, trial := range []struct {
		shape  shape
		events []func(*busyDHT) error
	}{
		{fiveOnChord, []func(*busyDHT) error{(*busyDHT).join, (*busyDHT).rebalance, (*busyDHT).leave, (*busyDHT).kill}},
		{lan, []func(*busyDHT) error{(*busyDHT).kill}},
		{durable, []func(*busyDHT) error{(*busyDHT).restartAll}},
	} {
		var sum []row
		for range runs {
			got, err := within(r, func(r *rig) ([]row, error) { return r.try(trial.shape, records, large, trial.events) })
			if err != nil {
				return nil, err
			}
			for i := range sum {
				got[i].ours.samples = append(got[i].ours.samples, sum[i].ours.samples...)
			}
			sum = got
		}
		rows = append(rows, sum...)
	}
	return rows, nil
}

// try loads a new DHT, lets things happen to it, and reads everything back.
func (r *rig) try(s shape, records int, large bool, events []func(*busyDHT) error) (_ []row, err error) {
	b := &busyDHT{data: loadgen.NewData(records), started: s.peers, large: large}
	if b.dht, err = r.startDHT(s); err != nil {
		return nil, err
	}
	if b.client, err = b.dial(); err != nil {
		return nil, err
	}
	if err := b.store().Load(r.ctx, b.data); err != nil {
		return nil, err
	}
	for _, event := range events {
		if err := event(b); err != nil {
			return nil, err
		}
	}
	return b.rows, b.verify(b.data)
}

func (b *busyDHT) store() loadgen.Table { return loadgen.Table{Table: b.client.Table(tableName)} }

func (b *busyDHT) note(what string, u unit, value float64, t target) {
	what = fmt.Sprintf("%s, %s records", what, grouped(b.data.Len()))
	fmt.Fprintf(os.Stderr, "  %s: %s\n", what, u.format(value))
	b.rows = append(b.rows, row{what: what, ours: figure{unit: u, samples: []float64{value}}, target: t})
}

// during notes the longest wait from just before an event until the DHT has settled.
func (b *busyDHT) during(what string, limit time.Duration, event func() error) (longest, took time.Duration, err error) {
	const margin = 200 * time.Millisecond
	plan := loadgen.Plan{Callers: moveCallers, Duration: 10 * patience}
	longest, err = loadgen.LongestWait(b.rig.ctx, b.store(), b.data, plan, func() error {
		if err := b.rig.pause(margin); err != nil {
			return err
		}
		start := time.Now()
		err := errors.Join(event(), b.settle())
		took = time.Since(start)
		return errors.Join(err, b.rig.pause(margin))
	})
	b.note("longest wait during "+what, seconds, longest.Seconds(), target{atMost, limit.Seconds()})
	return longest, took, err
}

func (b *busyDHT) settle() error {
	_, err := b.client.Wait(b.rig.ctx)
	return err
}

// orderly is during for an event that clients should hardly notice.
func (b *busyDHT) orderly(what string, event func() error) error {
	longest, took, err := b.during(what, 500*time.Millisecond, event)
	if b.large {
		b.note("time taken by "+what, seconds, took.Seconds(), target{})
		b.note("that wait as a part of "+what, percents, 100*longest.Seconds()/took.Seconds(), target{atMost, 3})
	}
	return err
}

// move is orderly, and notes the highest peak of a member's resident memory over the
// larger of what it had before and after.
func (b *busyDHT) move(what string, event func() error) error {
	if !b.large {
		return b.orderly(what, event)
	}
	before, err := b.residents()
	for _, p := range b.members {
		err = errors.Join(err, p.resetPeak())
	}
	if err = errors.Join(err, b.orderly(what, event)); err != nil {
		return err
	}
	after, err := b.residents()
	worst := 0.0
	for i, p := range b.members {
		peak, peakErr := p.memory("VmHWM")
		worst, err = max(worst, peak/max(before[i], after[i])), errors.Join(err, peakErr)
	}
	b.note("a member's peak memory during "+what+", over the larger of before and after", factor, worst, target{atMost, 1.3})
	return err
}

func (b *busyDHT) residents() (all []float64, err error) {
	err = b.rig.pause(2 * settle)
	for _, p := range b.members {
		resident, readErr := p.memory("VmRSS")
		all, err = append(all, resident), errors.Join(err, readErr)
	}
	return all, err
}

func (b *busyDHT) typeAt(member int, line string) func() error {
	return func() error {
		_, err := b.members[member].command(line)
		return err
	}
}

func (b *busyDHT) join() error {
	if err := b.startPeer(text.NthName(b.started)); err != nil {
		return err
	}
	b.started++
	return b.move("a join", b.typeAt(len(b.members)-1, "join-dht"))
}

func (b *busyDHT) rebalance() error {
	return b.move("a rebalance", func() error { return b.client.Rebalance(b.rig.ctx) })
}

func (b *busyDHT) leave() error { return b.move("a leave", b.typeAt(1, "leave-dht")) }

func (b *busyDHT) kill() error {
	failAfter := cmp.Or(b.timing, protocol.DefaultTiming()).FailAfter
	_, _, err := b.during(fmt.Sprintf("`kill -9` of a member, with `--fail-after %s`", failAfter), failAfter+400*time.Millisecond, func() error {
		b.members[2].kill()
		return nil
	})
	return err
}

func (b *busyDHT) restartAll() error {
	return b.orderly("a rolling restart of all members", func() (err error) {
		for i, old := range b.members {
			if err := errors.Join(old.cmd.Process.Signal(syscall.SIGTERM), old.wait()); err != nil {
				return err
			}
			if b.members[i], err = b.rig.start(nil, old.cmd.Path, old.cmd.Args[1:]...); err != nil {
				return err
			}
			if _, err := b.members[i].result(); err != nil {
				return err
			}
			if err := b.settle(); err != nil {
				return err
			}
		}
		return nil
	})
}
