package main

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// servedHost is one dhtctl serve.
type servedHost struct {
	*process
	// server is its entry in --hosts.
	server, respPort string
}

// startHosts starts three hosts, and returns them with a client once their DHT is settled.
func (r *rig) startHosts(timing protocol.Timing, gateways bool) ([]servedHost, *client.Client, error) {
	hosts, list := make([]servedHost, 3), make([]string, 3)
	for i := range hosts {
		list[i] = net.JoinHostPort(loopback, freePort())
		hosts[i].server, hosts[i].respPort = list[i], freePort()
	}
	for i := range hosts {
		h := &hosts[i]
		args := []string{
			"serve", "--hosts", strings.Join(list, ","), "--dir", filepath.Join(r.dir, "host-"+h.respPort), "--port", freePort(),
			"--ping-interval", timing.PingInterval.String(), "--fail-after", timing.FailAfter.String(),
		}
		if gateways {
			args = append(args, "--resp", h.respPort)
		}
		var err error
		if h.process, err = r.start(nil, r.program("dhtctl"), args...); err == nil {
			_, err = h.line() // it has taken the first free entry, which is its own
		}
		if err != nil {
			return nil, nil, err
		}
	}
	c, err := client.Dial(r.ctx, strings.Join(list, ","))
	if err != nil {
		return nil, nil, err
	}
	r.atEnd(func() { _ = c.Close() }) // nothing is in progress by then
	return hosts, c, hosts[0].until(func() error {
		status, err := c.Status(r.ctx)
		if err == nil && (!status.Settled || len(status.Problems) > 0 || status.View.Size() < len(hosts)) {
			err = fmt.Errorf("the DHT is not settled: %q", status.Problems)
		}
		return err
	})
}

// redisAt is a store of whatever speaks the Redis protocol at a port.
func (r *rig) redisAt(port string) *redisServer {
	s := &redisServer{port: port}
	s.client = redis.NewClient(&redis.Options{Addr: net.JoinHostPort(loopback, port), PoolSize: poolSize, ReadTimeout: client.DefaultTimeout})
	r.atEnd(func() { _ = s.client.Close() }) // nothing is in progress by then
	return s
}

// durableStandard is what serve runs, as separate programs.
var durableStandard = shape{peers: standard.peers, overlay: standard.overlay, backups: standard.backups, durable: true}

func openServed(r *rig, data *loadgen.Data) (loadgen.Store, error) {
	_, c, err := r.startHosts(protocol.DefaultTiming(), false)
	if err != nil {
		return nil, err
	}
	table := loadgen.Table{Table: c.Table(tableName)}
	return table, table.Load(r.ctx, data)
}

func openServedGateway(r *rig, data *loadgen.Data) (loadgen.Store, error) {
	hosts, _, err := r.startHosts(protocol.DefaultTiming(), true)
	if err != nil {
		return nil, err
	}
	store := r.redisAt(hosts[0].respPort)
	return store, loadgen.Fill(r.ctx, store, data)
}

func openSeparateGateway(r *rig, data *loadgen.Data) (loadgen.Store, error) {
	d, err := r.startDHT(durableStandard)
	if err != nil {
		return nil, err
	}
	port := freePort()
	if _, err := r.startTCP(port, r.program("dhtctl"), d.flags("--server", d.address(), "gateway", "--resp", port)...); err != nil {
		return nil, err
	}
	store := r.redisAt(port)
	return store, loadgen.Fill(r.ctx, store, data)
}

func measureServe(r *rig) (rows []row, _ error) {
	const separate = "separate programs"
	for _, way := range []struct {
		through  string
		subjects []subject
	}{
		{"`pkg/client`", []subject{{name: "serve", open: openServed}, ours(separate, durableStandard)}},
		{"the gateway", []subject{{name: "serve", open: openServedGateway}, {name: separate, open: openSeparateGateway}}},
	} {
		measured, err := within(r, func(r *rig) ([]row, error) {
			all, err := r.open(way.subjects...)
			if err != nil {
				return nil, err
			}
			noSlower := []target{{atLeast, 1}}
			return r.contests(
				contest{"gets from `serve` through " + way.through, perSecond, gets, loadgen.Callers, all, noSlower},
				contest{"synced puts to `serve` through " + way.through, perSecond, loadgen.Puts, loadgen.Callers, all, noSlower})
		})
		if err != nil {
			return nil, err
		}
		rows = append(rows, measured...)
	}
	for _, timing := range failoverTimings {
		idle, err := r.compare(percents, side{name: "idle", run: func(r *rig) (float64, error) { return r.idleShare(timing) }})
		if err != nil {
			return nil, err
		}
		what := fmt.Sprintf("share of a core that the busiest idle host uses, with `--fail-after %s`", timing.FailAfter)
		rows = append(rows, row{what: what, ours: idle[0], target: target{below, 2}})
	}
	return rows, nil
}

// idleShare measures for five times -seconds, since the kernel counts in hundredths of a second.
func (r *rig) idleShare(timing protocol.Timing) (float64, error) {
	hosts, _, err := r.startHosts(timing, true)
	if err != nil {
		return 0, err
	}
	began, used := time.Now(), make([]time.Duration, len(hosts))
	for i, h := range hosts {
		used[i] = -cpu(h.cmd.Process.Pid)
	}
	err = r.pause(5 * r.duration())
	for i, h := range hosts {
		used[i] += cpu(h.cmd.Process.Pid)
	}
	return 100 * slices.Max(used).Seconds() / time.Since(began).Seconds(), err
}
