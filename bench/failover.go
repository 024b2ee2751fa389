package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// failoverTimings are the default, and the settings for a LAN.
var failoverTimings = []protocol.Timing{protocol.DefaultTiming(), {PingInterval: 100 * time.Millisecond, FailAfter: 600 * time.Millisecond}}

const (
	failoverWriters = 8
	// writesAfter is how many each writer makes after the kill, so that it meets the dead host's keys.
	writesAfter = 50
	retryPause  = 10 * time.Millisecond
)

// threeHosts is a store on three hosts, all of which sync each write. Every side is reached through go-redis.
type threeHosts struct {
	client redis.UniversalClient
	// leading are the processes of the host that leads.
	leading []*process
	// failed, if not nil, is told of each failed write.
	failed func(context.Context)
}

func (r *rig) servedTrio(timing protocol.Timing) (threeHosts, error) {
	hosts, c, err := r.startHosts(timing, true)
	if err != nil {
		return threeHosts{}, err
	}
	status, err := c.Status(r.ctx)
	active := slices.IndexFunc(status.Servers, func(s protocol.ServerInfo) bool { return s.State == protocol.ServerActive })
	if active < 0 {
		return threeHosts{}, errors.Join(errors.New("no server is active"), err)
	}
	return threeHosts{client: r.redisAt(hosts[(active+1)%len(hosts)].respPort).client, leading: []*process{hosts[active].process}}, nil
}

// awaitText waits until a command's reply has some text so many times.
func (s *redisServer) awaitText(ctx context.Context, text string, times int, command ...any) error {
	return s.process.until(func() error {
		reply, err := s.client.Do(ctx, command...).Result()
		if err == nil && strings.Count(fmt.Sprint(reply), text) != times {
			err = fmt.Errorf("%v does not give %q %d times: %v", command, text, times, reply)
		}
		return err
	})
}

// sentinelTrio has a Redis and a Sentinel on each host.
func (r *rig) sentinelTrio(timing protocol.Timing) (threeHosts, error) {
	const name = "bench"
	master, err := r.startRedis(true, "--repl-diskless-sync-delay", "0")
	for i := 0; i < 2 && err == nil; i++ {
		_, err = r.startRedis(true, "--repl-diskless-sync-delay", "0", "--replicaof", loopback, master.port)
	}
	if err == nil {
		err = master.awaitText(r.ctx, "state=online", 2, "info", "replication")
	}
	var sentinels []*redisServer
	var addrs []string
	for i := 0; i < 3 && err == nil; i++ {
		s := r.redisAt(freePort())
		file := filepath.Join(r.dir, "sentinel-"+s.port+".conf")
		settings := fmt.Sprintf("bind %s\nport %s\nsentinel monitor %s %[1]s %[4]s 2\nsentinel down-after-milliseconds %[3]s %[5]d\nsentinel failover-timeout %[3]s %[6]d\n",
			loopback, s.port, name, master.port, timing.FailAfter.Milliseconds(), 3*timing.FailAfter.Milliseconds())
		if err = os.WriteFile(file, []byte(settings), 0o600); err == nil {
			s.process, err = r.startTCP(s.port, "redis-server", file, "--sentinel")
		}
		sentinels, addrs = append(sentinels, s), append(addrs, net.JoinHostPort(loopback, s.port))
	}
	for _, s := range sentinels {
		if err == nil {
			err = s.awaitText(r.ctx, "slaves=2,sentinels=3", 1, "info", "sentinel")
		}
	}
	if err != nil {
		return threeHosts{}, err
	}
	slices.Reverse(addrs) // the client asks one that survives
	c := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: name, SentinelAddrs: addrs, MaxRetries: -1, DialerRetries: 1, ReadTimeout: client.DefaultTimeout})
	r.atEnd(func() { _ = c.Close() }) // nothing is in progress by then
	return threeHosts{client: c, leading: []*process{master.process, sentinels[0].process}}, nil
}

// clusterTrio has on each host a master, and the replica of the host before it.
func (r *rig) clusterTrio(timing protocol.Timing) (_ threeHosts, err error) {
	const hosts, slots = 3, 16384
	nodes, buses := make([]*redisServer, 2*hosts), make([]string, 2*hosts)
	var addrs []string
	for i := range nodes {
		buses[i] = freePort()
		nodes[i], err = r.startRedis(true, "--cluster-enabled", "yes", "--cluster-port", buses[i], "--repl-diskless-sync-delay", "0",
			"--cluster-node-timeout", strconv.FormatInt(timing.FailAfter.Milliseconds(), 10), "--cluster-replica-validity-factor", "0")
		if err == nil && i < hosts {
			err = errors.Join(nodes[i].client.Do(r.ctx, "cluster", "set-config-epoch", i+1).Err(),
				nodes[i].client.ClusterAddSlotsRange(r.ctx, i*slots/hosts, (i+1)*slots/hosts-1).Err())
		}
		if err == nil && i > 0 {
			err = nodes[i].client.Do(r.ctx, "cluster", "meet", loopback, nodes[0].port, buses[0]).Err()
		}
		if err != nil {
			return threeHosts{}, err
		}
		addrs = append(addrs, net.JoinHostPort(loopback, nodes[i].port))
	}
	for i, replica := range nodes[hosts:] {
		err = errors.Join(err, replica.process.until(func() error {
			id, err := nodes[i].client.Do(r.ctx, "cluster", "myid").Text()
			return errors.Join(err, replica.client.ClusterReplicate(r.ctx, id).Err())
		}), nodes[i].awaitText(r.ctx, "state=online", 1, "info", "replication"))
	}
	for _, node := range nodes {
		err = errors.Join(err, node.awaitText(r.ctx, "cluster_state:ok", 1, "cluster", "info"), node.awaitText(r.ctx, "slave ", hosts, "cluster", "nodes"))
	}
	c := redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs[1:], MaxRetries: -1, DialerRetries: 1, ReadTimeout: client.DefaultTimeout})
	r.atEnd(func() { _ = c.Close() }) // nothing is in progress by then
	// Left to itself, the client would go on asking the dead master for seconds.
	return threeHosts{client: c, leading: []*process{nodes[0].process, nodes[len(nodes)-1].process}, failed: c.ReloadState}, err
}

// writer sets new keys one after another, each until it is acknowledged.
type writer struct {
	keys    []string
	longest time.Duration
}

func (w *writer) run(ctx context.Context, t threeHosts, id int, killed *atomic.Bool) error {
	for after := 0; after < writesAfter; {
		if killed.Load() {
			after++
		}
		key, began := fmt.Sprint("key-", id, "-", len(w.keys)), time.Now()
		for err := t.client.Set(ctx, key, "1", 0).Err(); err != nil; err = t.client.Set(ctx, key, "1", 0).Err() {
			if ctx.Err() != nil {
				return err
			}
			if t.failed != nil {
				t.failed(ctx)
			}
			time.Sleep(retryPause)
		}
		w.keys, w.longest = append(w.keys, key), max(w.longest, time.Since(began))
	}
	return nil
}

// failOver kills the leading host under writes. It returns the longest that one took, and how many that were acknowledged are gone.
func (r *rig) failOver(t threeHosts) (longest time.Duration, lost int, err error) {
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	if err := t.client.Set(ctx, "first", "1", 0).Err(); err != nil {
		return 0, 0, err
	}
	var killed atomic.Bool
	var running sync.WaitGroup
	writers, failures := make([]writer, failoverWriters), make([]error, failoverWriters)
	for i := range writers {
		running.Go(func() { failures[i] = writers[i].run(ctx, t, i, &killed) })
	}
	err = r.pause(r.duration())
	for _, p := range t.leading {
		p.kill()
	}
	killed.Store(true)
	running.Wait()
	if err = errors.Join(err, errors.Join(failures...)); err != nil {
		return 0, 0, err
	}
	for _, w := range writers {
		longest = max(longest, w.longest)
		for _, key := range w.keys {
			found, err := t.client.Exists(ctx, key).Result()
			if err != nil {
				return 0, 0, err
			}
			lost += 1 - int(found)
		}
	}
	return longest, lost, nil
}

// quietLog takes what go-redis says about the dead host.
type quietLog struct{}

func (quietLog) Printf(context.Context, string, ...any) {}

func measureFailover(r *rig) (rows []row, _ error) {
	redis.SetLogger(quietLog{})
	starts := []func(*rig, protocol.Timing) (threeHosts, error){(*rig).servedTrio, (*rig).sentinelTrio, (*rig).clusterTrio}
	for _, timing := range failoverTimings {
		sides := []side{{name: "serve"}, {name: "Redis Sentinel", rival: true}, {name: "Redis Cluster", rival: true}}
		losses := make([]figure, len(sides))
		for i := range sides {
			losses[i] = figure{name: sides[i].name, unit: count}
			if sides[i].rival && !installed("redis-server") {
				continue
			}
			sides[i].run = func(r *rig) (float64, error) {
				trio, err := starts[i](r, timing)
				if err != nil {
					return 0, err
				}
				longest, lost, err := r.failOver(trio)
				losses[i].samples = append(losses[i].samples, float64(lost))
				return longest.Seconds(), err
			}
		}
		waits, err := r.compare(seconds, sides...)
		if err != nil {
			return nil, err
		}
		bound := target{atMost, (timing.FailAfter + time.Second).Seconds()}
		if timing != protocol.DefaultTiming() {
			bound = target{below, 1}
		}
		what := fmt.Sprintf("longest wait after `kill -9` of the leading host, detected in %s", timing.FailAfter)
		rows = append(rows, row{what: what, ours: waits[0], target: bound},
			row{what: what, ours: waits[0], rival: &waits[1]}, row{what: what, ours: waits[0], rival: &waits[2]})
		for i, lost := range losses {
			lostRow := row{what: "acknowledged writes lost by " + lost.name, ours: lost}
			if i == 0 {
				lostRow.target = target{atMost, 0}
			}
			if len(lost.samples) > 0 {
				rows = append(rows, lostRow)
			}
		}
	}
	return rows, nil
}
