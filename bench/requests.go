package main

import (
	"context"
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
)

// subject is a store that a scenario can start.
type subject struct {
	name string
	// needs is the rival's program. Ours has none.
	needs string
	// open starts the store, and fills it with data.
	open func(*rig, *loadgen.Data) (loadgen.Store, error)
}

func ours(name string, s shape, options ...client.Option) subject {
	return subject{name: name, open: func(r *rig, data *loadgen.Data) (loadgen.Store, error) {
		d, err := r.startDHT(s)
		if err != nil {
			return nil, err
		}
		table, err := d.table(options...)
		if err != nil {
			return nil, err
		}
		return table, table.Load(r.ctx, data)
	}}
}

func rival[S loadgen.Store](name, program string, start func(*rig) (S, error)) subject {
	return subject{name: name, needs: program, open: func(r *rig, data *loadgen.Data) (loadgen.Store, error) {
		store, err := start(r)
		if err != nil {
			return nil, err
		}
		return store, loadgen.Fill(r.ctx, store, data)
	}}
}

var (
	ringdht      = ours("ringdht", standard)
	plainRedis   = rival("Redis", "redis-server", func(r *rig) (*redisServer, error) { return r.startRedis(false) })
	durableRedis = rival("Redis, appendfsync always", "redis-server", func(r *rig) (*redisServer, error) { return r.startRedis(true) })
	memcached    = rival("memcached", "memcached", (*rig).startMemcached)
)

// workload gives one figure for a store.
type workload func(context.Context, loadgen.Store, *loadgen.Data, loadgen.Plan) (float64, error)

func gets(ctx context.Context, store loadgen.Store, data *loadgen.Data, plan loadgen.Plan) (float64, error) {
	return loadgen.Gets(ctx, store, data, plan)
}

// timed makes a workload of what one caller's timings say.
func timed(read func(loadgen.Timings) (time.Duration, error)) workload {
	return func(ctx context.Context, store loadgen.Store, data *loadgen.Data, plan loadgen.Plan) (float64, error) {
		timings, err := loadgen.Latency(ctx, store, data, plan.Duration)
		if err != nil {
			return 0, err
		}
		d, err := read(timings)
		return loadgen.Micros(d), err
	}
}

func p50(timings loadgen.Timings) (time.Duration, error) { return timings.Percentile(50), nil }

// sides starts the subjects that are installed. Reading everything back warms them up.
func (r *rig) sides(work workload, callers int, subjects ...subject) ([]side, error) {
	sides, plan := make([]side, len(subjects)), loadgen.Plan{Callers: callers, Duration: r.duration()}
	for i, s := range subjects {
		if sides[i] = (side{name: s.name, rival: s.needs != ""}); sides[i].rival && !installed(s.needs) {
			continue
		}
		data := loadgen.NewData(r.keys())
		store, err := s.open(r, data)
		if err == nil {
			err = loadgen.Verify(r.ctx, store, data)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		sides[i].run = func(r *rig) (float64, error) { return work(r.ctx, store, data, plan) }
	}
	return sides, nil
}

// bare is the side of n relays.
func (r *rig) bare(name string, n int, read func(loadgen.Timings) (time.Duration, error)) (side, error) {
	chain, err := r.startRelays(n, loadgen.NewData(r.keys()))
	return side{name: name, rival: true, run: func(r *rig) (float64, error) {
		timings, err := chain.time(r.ctx, r.duration())
		if err != nil {
			return 0, err
		}
		d, err := read(timings)
		return loadgen.Micros(d), err
	}}, err
}

// versus compares the first side with each of the others, which have a target each.
func (r *rig) versus(what string, u unit, sides []side, targets ...target) ([]row, error) {
	figures, err := r.compare(u, sides...)
	if err != nil {
		return nil, err
	}
	rows := make([]row, len(targets))
	for i, t := range targets {
		rows[i] = row{what: what, ours: figures[0], rival: &figures[1+i], target: t}
	}
	return rows, nil
}

func measureGets(r *rig) ([]row, error) {
	sides, err := r.sides(gets, loadgen.Callers, ringdht, plainRedis, memcached)
	if err != nil {
		return nil, err
	}
	return r.versus(fmt.Sprintf("direct gets, %d callers", loadgen.Callers), perSecond, sides, target{atLeast, 3}, target{atLeast, 2})
}

func measureLatency(r *rig) ([]row, error) {
	sides, err := r.sides(timed(p50), 1, ringdht, plainRedis)
	if err != nil {
		return nil, err
	}
	echo, err := r.bare("bare echo", 1, p50)
	if err != nil {
		return nil, err
	}
	return r.versus("direct get p50, 1 caller", micros, append(sides, echo), target{below, 1}, target{atMost, 1.3})
}

func measureMultiGet(r *rig) ([]row, error) {
	sides, err := r.sides(loadgen.BatchGets, loadgen.BatchCallers, ringdht, plainRedis)
	if err != nil {
		return nil, err
	}
	what := fmt.Sprintf("keys read, %d a call or pipeline, %d callers on both sides", loadgen.BatchKeys, loadgen.BatchCallers)
	return r.versus(what, perSecond, sides, target{atLeast, 1})
}

func measurePuts(r *rig) ([]row, error) {
	sides, err := r.sides(loadgen.Puts, loadgen.Callers, ringdht, plainRedis)
	if err != nil {
		return nil, err
	}
	return r.versus(fmt.Sprintf("puts, %d callers, 2 backups against no replica", loadgen.Callers), perSecond, sides, target{atLeast, 1})
}

// measureHop uses the ring overlay, whose paths are the longest, and so give the
// slope the most points.
func measureHop(r *rig) ([]row, error) {
	sides, err := r.sides(timed(loadgen.Timings.HopCost), 1, ours("ringdht", sixOnRing, client.WithOverlayRoute()))
	if err != nil {
		return nil, err
	}
	chain, err := r.bare("bare relay", sixOnRing.peers, loadgen.Timings.HopCost)
	if err != nil {
		return nil, err
	}
	return r.versus("each overlay hop: slope of p50 against path length, 6 peers on ring", micros, append(sides, chain), target{atMost, 1.3})
}

func measureEncryption(r *rig) ([]row, error) {
	encrypted := standard
	encrypted.encrypted = true
	sides, err := r.sides(gets, loadgen.Callers, ours("with a secret", encrypted), ours("ours with no secret", standard))
	if err != nil {
		return nil, err
	}
	return r.versus(fmt.Sprintf("encrypted direct gets, %d callers", loadgen.Callers), perSecond, sides, target{atLeast, 0.8})
}

func measureDurable(r *rig) ([]row, error) {
	durable := singleCopy
	durable.durable = true
	sides, err := r.sides(loadgen.Puts, loadgen.Callers, ours("ringdht", durable), durableRedis)
	if err != nil {
		return nil, err
	}
	return r.versus(fmt.Sprintf("durable puts, %d callers, no backups, one file system", loadgen.Callers), perSecond, sides, target{atLeast, 0.5})
}
