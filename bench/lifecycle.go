package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// alone measures something that has no rival.
func (r *rig) alone(what string, u unit, t target, run func(*rig) (float64, error)) ([]row, error) {
	figures, err := r.compare(u, side{name: "ringdht", run: run})
	if err != nil {
		return nil, err
	}
	return []row{{what: what, ours: figures[0], target: t}}, nil
}

func measureSetup(r *rig) ([]row, error) {
	what := fmt.Sprintf("`setup-dht 3` of %d records on ring, from typed line to result line", countries)
	return r.alone(what, millis, target{below, 20}, func(r *rig) (float64, error) {
		d, err := r.startPeers(shape{peers: 3, overlay: ring.Ring, backups: 2})
		if err != nil {
			return 0, err
		}
		start := time.Now()
		if err := d.setUp(); err != nil {
			return 0, err
		}
		took := time.Since(start)
		_, err = d.snapshot()
		return took.Seconds() * 1000, err
	})
}

// snapshot is the country table as it was read once.
type snapshot struct {
	client *client.Client
	keys   []string
	values [][]string
}

func (d *dht) snapshot() (s snapshot, err error) {
	if s.client, err = d.dial(); err != nil {
		return s, err
	}
	for record, err := range s.client.Table(protocol.MainTable).Scan(d.rig.ctx, client.Filter{}) {
		if err != nil {
			return s, err
		}
		s.keys, s.values = append(s.keys, record.Key), append(s.values, record.Values)
	}
	if len(s.keys) != countries {
		return s, fmt.Errorf("%w: the table has %d records, not %d", loadgen.ErrWrongAnswer, len(s.keys), countries)
	}
	return s, s.reread(d.rig.ctx)
}

func (s snapshot) reread(ctx context.Context) error {
	records, err := s.client.Table(protocol.MainTable).GetMany(ctx, s.keys)
	for i, record := range records {
		if !slices.Equal(record.Values, s.values[i]) {
			return fmt.Errorf("%w for %q: got %q", loadgen.ErrWrongAnswer, record.Key, record.Values)
		}
	}
	return err
}

// untilServed repeats a read while the DHT cannot answer. A wrong answer is final.
// The time that this takes includes the client's back-off, as it would for a user.
func (r *rig) untilServed(read func(context.Context) error) error {
	for deadline := time.Now().Add(patience); ; {
		err := read(r.ctx)
		if err == nil || errors.Is(err, loadgen.ErrWrongAnswer) || errors.Is(err, client.ErrNotFound) || time.Now().After(deadline) {
			return err
		}
		if err := r.pause(5 * time.Millisecond); err != nil {
			return err
		}
	}
}

// measureRecovery kills another peer in each run, the leader first.
func measureRecovery(r *rig) ([]row, error) {
	what, kills := fmt.Sprintf("all %d records read again after `kill -9` of one of 6 peers on ring", countries), 0
	return r.alone(what, seconds, target{atMost, 3}, func(r *rig) (float64, error) {
		d, err := r.startDHT(sixOnRing)
		if err != nil {
			return 0, err
		}
		before, err := d.snapshot()
		if err != nil {
			return 0, err
		}
		start := time.Now()
		d.members[kills%d.peers].kill()
		kills++
		err = r.untilServed(before.reread)
		return time.Since(start).Seconds(), err
	})
}

// measureRestart shrinks the ring to one peer, so that it holds every record and no
// other can answer for it.
func measureRestart(r *rig) ([]row, error) {
	d, err := r.startDHT(shape{peers: 2, overlay: ring.Chord, durable: true})
	if err != nil {
		return nil, err
	}
	if _, err := d.members[1].command("leave-dht"); err != nil {
		return nil, err
	}
	table, err := d.table()
	if err != nil {
		return nil, err
	}
	data := loadgen.NewData(r.rows)
	if err := table.Load(r.ctx, data); err != nil {
		return nil, err
	}
	what := fmt.Sprintf("a peer with %s records on disk, from its start after `kill -9` until it serves them (warm page cache)", grouped(r.rows))
	return r.alone(what, seconds, target{below, 5}, func(*rig) (float64, error) { return d.restart(table, data) })
}

// restart stops the clock at the first keys served, and then checks all of them.
func (d *dht) restart(table loadgen.Table, data *loadgen.Data) (_ float64, err error) {
	r, old := d.rig, d.members[0]
	old.kill()
	start := time.Now()
	if d.members[0], err = r.start(nil, old.cmd.Path, old.cmd.Args[1:]...); err != nil {
		return 0, err
	}
	err = r.untilServed(func(ctx context.Context) error {
		_, err := loadgen.BatchGets(ctx, table, data, loadgen.Plan{Callers: 1})
		return err
	})
	if err != nil {
		return 0, errors.Join(err, d.members[0].failure("said"))
	}
	return time.Since(start).Seconds(), loadgen.Verify(r.ctx, table, data)
}

// measureEvictions also counts epochs, since a peer may be evicted and back again
// between two looks at the view.
func measureEvictions(r *rig) ([]row, error) {
	lossy := sixOnRing
	lossy.drop = 0.1
	d, err := r.startDHT(lossy)
	if err != nil {
		return nil, err
	}
	before, err := d.snapshot()
	if err != nil {
		return nil, err
	}
	r.keepCoresBusy()
	evictions, epochs, err := r.watchView(before.client)
	if err != nil {
		return nil, err
	}
	condition := fmt.Sprintf(" in %s: 6 peers, every process dropping 10%%, all %d cores busy", r.soak, runtime.NumCPU())
	return []row{
		{what: "evictions" + condition, ours: figure{unit: count, samples: []float64{float64(evictions)}}, target: target{atMost, 0}},
		{what: "changes of the view in that time", ours: figure{unit: count, samples: []float64{float64(epochs)}}, target: target{atMost, 0}},
	}, r.untilServed(before.reread)
}

func (r *rig) keepCoresBusy() {
	ctx, stop := context.WithTimeout(r.ctx, r.soak)
	var spinners sync.WaitGroup
	for range runtime.NumCPU() {
		spinners.Go(func() {
			for ctx.Err() == nil {
			}
		})
	}
	r.atEnd(func() {
		stop()
		spinners.Wait()
	})
}

func (r *rig) watchView(c *client.Client) (evictions int, epochs ring.Epoch, err error) {
	var last *ring.View
	for end := time.Now().Add(r.soak); ; {
		status, err := c.Status(r.ctx)
		if err != nil {
			return 0, 0, err
		}
		if status.View == nil {
			return 0, 0, errors.New("the DHT has ended")
		}
		if last != nil {
			epochs += status.View.Epoch - last.Epoch
			for _, member := range last.Members {
				if _, still := status.View.Named(member.Name); !still {
					evictions++
				}
			}
		}
		if last = status.View; time.Now().After(end) {
			return evictions, epochs, nil
		}
		if err := r.pause(250 * time.Millisecond); err != nil {
			return 0, 0, err
		}
	}
}
