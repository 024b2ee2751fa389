package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"time"
)

// scenario measures something, and gives rows of the table.
type scenario struct {
	name, about string
	measure     func(*rig) ([]row, error)
	// byName keeps a slow scenario out of the default run.
	byName bool
}

var scenarios = []scenario{
	{name: "gets", about: "direct gets/s and their p99, beside Redis through two clients, and memcached", measure: measureGets},
	{name: "latency", about: "direct get p50, beside Redis and a bare echo", measure: measureLatency},
	{name: "multiget", about: "gets of 64 keys, beside Redis's pipelines", measure: measureMultiGet},
	{name: "puts", about: "puts/s, beside Redis with and without replicas", measure: measurePuts},
	{name: "etcd", about: "gets and synced puts with three copies, beside etcd", measure: measureEtcd},
	{name: "txn", about: "two-key transactions, beside single puts and etcd", measure: measureTransactions},
	{name: "cache", about: "the hit ratio of a cache, beside Redis's allkeys-lru", measure: measureCache},
	{name: "watch", about: "the cost of idle watches, and how soon one is woken", measure: measureWatches},
	{name: "hop", about: "the cost of an overlay hop, beside a bare relay", measure: measureHop},
	{name: "load", about: "dhtctl load, beside redis-cli --pipe", measure: measureLoad},
	{name: "memory", about: "resident memory after that load, beside Redis", measure: measureMemory},
	{name: "memory-ttl", about: "the same with a time to live on every record", measure: measureExpiringMemory},
	{name: "expiry", about: "the longest wait while -rows records expire together", measure: measureExpiry},
	{name: "tables", about: "the cost of making a table when there are hundreds", measure: measureManyTables},
	{name: "gateway", about: "redis-benchmark through the gateway, beside Redis", measure: measureGateway},
	{name: "files", about: "store-file and request, beside TCP", measure: measureFiles},
	{name: "files-loss", about: "the same with 5% of datagrams lost", measure: measureLossyFiles},
	{name: "setup", about: "setup-dht 3 of the country table", measure: measureSetup},
	{name: "scale", about: "a load against one a tenth its size, and the loader's memory", measure: measureScale},
	{name: "recovery", about: "time until every record is readable after kill -9", measure: measureRecovery},
	{name: "moves", about: "the longest wait while members come and go, with a tenth of -rows", measure: measureSmallMoves},
	{name: "moves-large", about: "the same with ten times -rows, and that load (12 GB of memory)", measure: measureLargeMoves},
	{name: "failover", about: "the longest wait when the leading host dies, beside Redis Sentinel and Redis Cluster", measure: measureFailover},
	{name: "serve", about: "gets and puts through dhtctl serve beside separate programs, and an idle host's processor time", measure: measureServe},
	{name: "encryption", about: "direct gets/s with and without a secret", measure: measureEncryption},
	{name: "durable", about: "synced puts/s, beside Redis with appendfsync always", measure: measureDurable},
	{name: "restart", about: "time until a restarted peer serves its records", measure: measureRestart},
	{name: "network", about: "files beside TCP on slow, long and shared lines (needs root)", measure: measureNetwork},
	{name: "evictions", about: "evictions in ten minutes of 10% loss on busy cores (only with -only)", measure: measureEvictions, byName: true},
}

// choose returns the scenarios that -only names, or else the default ones.
func choose(only string) ([]scenario, error) {
	if only == "" {
		return slices.DeleteFunc(slices.Clone(scenarios), func(s scenario) bool { return s.byName }), nil
	}
	var chosen []scenario
	for name := range strings.SplitSeq(only, ",") {
		i := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("there is no scenario %q; see -list", name)
		}
		chosen = append(chosen, scenarios[i])
	}
	return chosen, nil
}

// runScenarios goes on after a failure, which gets a row of its own.
func runScenarios(top *rig, chosen []scenario) (rows []row, err error) {
	for _, s := range chosen {
		fmt.Fprintf(os.Stderr, "%s: %s\n", s.name, s.about)
		measured, failure := within(top, s.measure)
		switch {
		case top.ctx.Err() != nil:
			return rows, errors.Join(err, fmt.Errorf("interrupted during %s", s.name))
		case failure != nil:
			fmt.Fprintln(os.Stderr, "  failed:", failure)
			rows, err = append(rows, row{what: s.about, failed: true}), errors.Join(err, fmt.Errorf("%s: %w", s.name, failure))
		default:
			rows = append(rows, measured...)
		}
	}
	return rows, err
}

// side is one of the things that a scenario compares.
type side struct {
	name  string
	rival bool
	// run makes one measurement. It is nil if the program is not installed.
	run func(*rig) (float64, error)
	// costs, if not nil, gets the processor time of a request from each run.
	costs *costs
}

// compare returns the median of each side. The sides take turns, so that a slow
// spell of the machine falls on all of them.
func (r *rig) compare(u unit, sides ...side) ([]figure, error) {
	samples := make([][]float64, len(sides))
	for round := range r.runs {
		for turn := range sides {
			i := (round + turn) % len(sides)
			if sides[i].run == nil {
				continue
			}
			value, err := r.sample(sides[i])
			if err != nil {
				return nil, fmt.Errorf("%s: %w", sides[i].name, err)
			}
			fmt.Fprintf(os.Stderr, "  %s: %s\n", sides[i].name, u.format(value))
			samples[i] = append(samples[i], value)
		}
	}
	figures := make([]figure, len(sides))
	for i, s := range sides {
		figures[i] = figure{name: s.name, unit: u, samples: samples[i], costs: s.costs}
	}
	return figures, nil
}

func (r *rig) sample(s side) (value float64, err error) {
	// No side pays for the garbage of the one before.
	runtime.GC()
	label := "ours"
	if s.rival {
		label = "rival"
	}
	pprof.Do(r.ctx, pprof.Labels("side", label), func(context.Context) { value, err = within(r, s.run) })
	return value, err
}

// rig owns the processes, clients and files of one piece of work.
type rig struct {
	*options
	ctx       context.Context
	dir       string
	memo      *memo
	cleanups  []func()
	processes []*process
}

// memo holds what two scenarios share, so that it is measured once.
type memo struct{ load *loadFigures }

// within does work in a new rig, and then removes all that the work left.
func within[T any](parent *rig, work func(*rig) (T, error)) (result T, err error) {
	r := &rig{options: parent.options, ctx: parent.ctx, memo: parent.memo}
	if r.dir, err = os.MkdirTemp(parent.dir, "ringdht-bench-"); err != nil {
		return result, err
	}
	defer func() {
		for _, cleanup := range slices.Backward(r.cleanups) {
			cleanup()
		}
		err = errors.Join(err, os.RemoveAll(r.dir))
	}()
	return work(r)
}

func (r *rig) atEnd(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }

// pause waits, unless the run is interrupted.
func (r *rig) pause(d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
}
