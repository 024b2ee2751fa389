package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/ringdht/ringdht/internal/text"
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
	ringdht        = ours("ringdht", standard)
	goRedis        = rival("Redis, go-redis", "redis-server", func(r *rig) (*redisServer, error) { return r.startRedis(false) })
	plainRedis     = rival("Redis, rueidis", "redis-server", func(r *rig) (pipelinedRedis, error) { return r.startPipelined(false, 0) })
	waitingRedis   = rival("Redis with 2 replicas and WAIT 2, rueidis", "redis-server", func(r *rig) (pipelinedRedis, error) { return r.startPipelined(false, 2) })
	durableRedis   = rival("Redis with appendfsync always, rueidis", "redis-server", func(r *rig) (pipelinedRedis, error) { return r.startPipelined(true, 0) })
	durableGoRedis = rival("Redis with appendfsync always, go-redis", "redis-server", func(r *rig) (*redisServer, error) { return r.startRedis(true) })
	etcdCluster    = rival("etcd, 3 members", "etcd", (*rig).startEtcd)
	memcached      = rival("memcached", "memcached", (*rig).startMemcached)
)

// workload gives one figure for a store.
type workload func(context.Context, loadgen.Store, *loadgen.Data, loadgen.Plan) (float64, error)

func gets(ctx context.Context, store loadgen.Store, data *loadgen.Data, plan loadgen.Plan) (float64, error) {
	return loadgen.Gets(ctx, store, data, plan)
}

// timed makes a workload of what one caller's timings say.
func timed(read func(loadgen.Timings) (time.Duration, error)) workload {
	return func(ctx context.Context, store loadgen.Store, data *loadgen.Data, plan loadgen.Plan) (float64, error) {
		timings, err := loadgen.Latency(ctx, store, data, plan)
		if err != nil {
			return 0, err
		}
		d, err := read(timings)
		return loadgen.Micros(d), err
	}
}

func p50(timings loadgen.Timings) (time.Duration, error) { return timings.Percentile(50), nil }

func p99(timings loadgen.Timings) (time.Duration, error) { return timings.Percentile(99), nil }

// opened is a subject that is running. Its store is nil if it is not installed.
type opened struct {
	subject
	store loadgen.Store
	data  *loadgen.Data
	pids  []int
}

// open starts the subjects that are installed. Reading everything back warms them up.
func (r *rig) open(subjects ...subject) ([]opened, error) {
	all := make([]opened, len(subjects))
	for i, s := range subjects {
		o, before := &all[i], len(r.processes)
		if o.subject = s; s.needs != "" && !installed(s.needs) {
			continue
		}
		var err error
		o.data = loadgen.NewData(r.keys())
		if o.store, err = s.open(r, o.data); err == nil {
			err = loadgen.Verify(r.ctx, o.store, o.data)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		for _, p := range r.processes[before:] {
			o.pids = append(o.pids, p.cmd.Process.Pid)
		}
	}
	return all, nil
}

// sidesOf gives each subject a workload.
func sidesOf(work workload, callers int, subjects ...opened) []side {
	sides := make([]side, len(subjects))
	for i, o := range subjects {
		s := &sides[i]
		if *s = (side{name: o.name, rival: o.needs != "", costs: new(costs)}); o.store == nil {
			continue
		}
		s.run = func(r *rig) (float64, error) {
			client, servers := cpu(os.Getpid()), cpu(o.pids...)
			return work(r.ctx, o.store, o.data, loadgen.Plan{Callers: callers, Duration: r.duration(), Stopped: func(keys int) {
				s.costs.client = append(s.costs.client, loadgen.Micros(cpu(os.Getpid())-client)/float64(keys))
				s.costs.servers = append(s.costs.servers, loadgen.Micros(cpu(o.pids...)-servers)/float64(keys))
			}})
		}
	}
	return sides
}

func (r *rig) sides(work workload, callers int, subjects ...subject) ([]side, error) {
	all, err := r.open(subjects...)
	return sidesOf(work, callers, all...), err
}

// contest is one workload, on a subject of ours and on rivals with a target each.
type contest struct {
	what     string
	unit     unit
	work     workload
	callers  int
	subjects []opened
	targets  []target
}

func (r *rig) contests(all ...contest) (rows []row, _ error) {
	for _, c := range all {
		more, err := r.versus(c.what+", "+text.Count(c.callers, "caller"), c.unit, sidesOf(c.work, c.callers, c.subjects...), c.targets...)
		if err != nil {
			return nil, err
		}
		rows = append(rows, more...)
	}
	return rows, nil
}

// manyCallers is a busy application's.
const manyCallers = 512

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
	all, err := r.open(ringdht, plainRedis, goRedis, memcached)
	if err != nil {
		return nil, err
	}
	two, tail := all[:2], []target{{atMost, 1}}
	return r.contests(
		contest{"direct gets", perSecond, gets, 1, two, []target{{}}},
		contest{"direct gets", perSecond, gets, loadgen.Callers, all, []target{{atLeast, 2}, {atLeast, 3}, {atLeast, 2}}},
		contest{"direct gets", perSecond, gets, manyCallers, two, []target{{atLeast, 1.5}}},
		contest{"get p99", micros, timed(p99), 1, two, tail},
		contest{"get p99", micros, timed(p99), loadgen.Callers, two, tail},
		contest{"get p99", micros, timed(p99), manyCallers, two, tail},
	)
}

func measureLatency(r *rig) ([]row, error) {
	sides, err := r.sides(timed(p50), 1, ringdht, goRedis)
	if err != nil {
		return nil, err
	}
	echo, err := r.bare("bare echo", 1, p50)
	if err != nil {
		return nil, err
	}
	return r.versus("direct get p50, 1 caller", micros, append(sides, echo), target{below, 1}, target{atMost, 1.2})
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
	all, err := r.open(ringdht, plainRedis, waitingRedis, ours("ringdht", singleCopy))
	if err != nil {
		return nil, err
	}
	three, alone := all[:3], []opened{all[3], all[1]}
	return r.contests(
		contest{"puts with 2 backups", perSecond, loadgen.Puts, 1, three, []target{{}, {atLeast, 1.2}}},
		contest{"puts with 2 backups", perSecond, loadgen.Puts, loadgen.Callers, three, []target{{atLeast, 0.7}, {atLeast, 3}}},
		contest{"puts with 2 backups", perSecond, loadgen.Puts, manyCallers, three[:2], []target{{atLeast, 0.7}}},
		contest{"puts with no backup", perSecond, loadgen.Puts, loadgen.Callers, alone, []target{{atLeast, 1.3}}},
		contest{"puts with no backup", perSecond, loadgen.Puts, manyCallers, alone, []target{{atLeast, 1.3}}},
	)
}

// measureEtcd compares two stores that make the same promise.
func measureEtcd(r *rig) ([]row, error) {
	durable := standard
	durable.durable = true
	all, err := r.open(ours("ringdht", durable), etcdCluster)
	if err != nil {
		return nil, err
	}
	return r.contests(
		contest{"linearizable gets", perSecond, gets, loadgen.Callers, all, []target{{}}},
		contest{"durable puts with 2 backups", perSecond, loadgen.Puts, loadgen.Callers, all, []target{{}}},
	)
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
	sides, err := r.sides(loadgen.Puts, loadgen.Callers, ours("ringdht", durable), durableGoRedis, durableRedis)
	if err != nil {
		return nil, err
	}
	return r.versus(fmt.Sprintf("durable puts, %d callers, no backups, one file system", loadgen.Callers), perSecond, sides, target{atLeast, 1}, target{})
}
