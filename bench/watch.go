package main

import (
	"context"
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	idleWatches = 10_000
	// wakings is how many changes are timed in a run.
	wakings = 1000
)

// measureWatches puts all the watches on one peer. They are timed over a whole
// protocol.WatchWait, so that each is renewed once.
func measureWatches(r *rig) ([]row, error) {
	d, err := r.startDHT(standard)
	if err != nil {
		return nil, err
	}
	watcher, err := d.dial()
	if err != nil {
		return nil, err
	}
	writer, err := d.dial()
	if err != nil {
		return nil, err
	}
	keys, err := keysOfOneOwner(r.ctx, writer.Table("watched"))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(r.ctx)
	defer stop()
	woken := make(chan time.Time, idleWatches)
	for _, key := range keys {
		go func() {
			for _, err := range watcher.Table("watched").Watch(ctx, key) {
				if err == nil {
					woken <- time.Now()
				}
			}
		}()
	}
	for range keys {
		if _, err := nextWaking(ctx, woken); err != nil {
			return nil, err
		}
	}
	figures, err := r.compare(percents, side{name: "the busiest peer", run: d.idleUse})
	if err != nil {
		return nil, err
	}
	late, err := r.compare(micros, side{name: "ringdht", run: func(r *rig) (float64, error) {
		var delays []float64
		for _, key := range keys[:wakings] {
			if _, err := writer.Table("watched").Put(ctx, key, map[string]string{"value": "new"}); err != nil {
				return 0, err
			}
			acknowledged := time.Now()
			at, err := nextWaking(ctx, woken)
			if err != nil {
				return 0, err
			}
			delays = append(delays, loadgen.Micros(at.Sub(acknowledged).Abs()))
		}
		return median(delays), nil
	}})
	if err != nil {
		return nil, err
	}
	return []row{
		{what: fmt.Sprintf("share of a core for a peer with %s idle watches", grouped(idleWatches)), ours: figures[0], target: target{below, 5}},
		{what: "time between a write's acknowledgement and its watcher's waking, p50", ours: late[0]},
	}, nil
}

func nextWaking(ctx context.Context, times <-chan time.Time) (time.Time, error) {
	select {
	case at := <-times:
		return at, nil
	case <-ctx.Done():
		return time.Time{}, ctx.Err()
	case <-time.After(patience):
		return time.Time{}, fmt.Errorf("%w: a watcher was not woken", loadgen.ErrWrongAnswer)
	}
}

func keysOfOneOwner(ctx context.Context, table client.Table) (keys []string, _ error) {
	for i := 0; len(keys) < idleWatches; i++ {
		key := fmt.Sprint("key ", i)
		at, err := table.Put(ctx, key, nil)
		if err != nil {
			return nil, err
		}
		if at.ID == 0 {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// idleUse is the percentage of a core that the busiest member takes while nobody asks.
func (d *dht) idleUse(r *rig) (most float64, _ error) {
	var before []time.Duration
	for _, p := range d.members {
		before = append(before, cpu(p.cmd.Process.Pid))
	}
	err := r.pause(protocol.WatchWait)
	for i, p := range d.members {
		most = max(most, 100*float64(cpu(p.cmd.Process.Pid)-before[i])/float64(protocol.WatchWait))
	}
	return most, err
}
