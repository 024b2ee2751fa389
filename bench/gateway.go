package main

import (
	"crypto/sha1"
	"encoding/csv"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// The load that redis-benchmark puts on both sides.
const (
	benchmarkClients = 50
	pipelineDepth    = 16
)

// limiterScript is a fixed window, as rate-limiter-flexible and rate-limit-redis have it.
const limiterScript = `redis.call("set", KEYS[1], 0, "EX", ARGV[2], "NX")
local used = redis.call("incrby", KEYS[1], ARGV[1])
return {used, redis.call("pttl", KEYS[1])}`

// startGateways starts a standard DHT and n gateways to it, and returns their ports.
func (r *rig) startGateways(n int) (ports []string, _ error) {
	d, err := r.startDHT(standard)
	for len(ports) < n && err == nil {
		port := freePort()
		_, err = r.startTCP(port, r.program("dhtctl"), d.flags("--server", d.address(), "gateway", "--resp", port)...)
		ports = append(ports, port)
	}
	return ports, err
}

// gatewayLoad is one row: the same runs of redis-benchmark against gateways and against Redis.
type gatewayLoad struct {
	what string
	// prepare is run first, and not measured.
	prepare, command []string
	depth, gateways  int
	// share is the least part of Redis's rate.
	share float64
}

func gatewayLoads() []gatewayLoad {
	set, get := []string{"-t", "set"}, []string{"-t", "get"}
	sha := sha1.Sum([]byte(limiterScript))
	limit := func(key string) []string {
		return []string{"evalsha", hex.EncodeToString(sha[:]), "1", key, "1", "3600"}
	}
	return []gatewayLoad{
		{what: "gets through the gateway", prepare: set, command: get, depth: 1, gateways: 1, share: 0.65},
		{what: "gets through the gateway", prepare: set, command: get, depth: pipelineDepth, gateways: 1, share: 0.5},
		{what: "sets with 2 backups through the gateway, beside Redis with no replica,", command: set, depth: 1, gateways: 1, share: 0.5},
		{what: "a rate limiter's script on random keys", command: limit("limit:__rand_int__"), depth: 1, gateways: 1, share: 0.2},
		{what: "a rate limiter's script on one key, through 3 gateways,", command: limit("limit"), depth: 1, gateways: 3, share: 0.2},
	}
}

// benchmark shares the clients among one redis-benchmark for each port, and returns their
// requests a second, up to the end of the slowest. redis-benchmark stops at any error reply.
func (r *rig) benchmark(ports []string, depth int, command []string) (float64, error) {
	// Twice as many sets as keys leave few gets that miss.
	keys := r.rows / 10
	requests := 2 * keys * min(depth, 5) / len(ports)
	var running []*process
	for i, port := range ports {
		clients := (benchmarkClients + i) / len(ports)
		p, err := r.start(nil, "redis-benchmark", append([]string{
			"-h", loopback, "-p", port, "--csv", "-c", strconv.Itoa(clients), "-P", strconv.Itoa(depth),
			"-n", strconv.Itoa(requests), "-r", strconv.Itoa(keys), "-d", strconv.Itoa(loadgen.ValueBytes),
		}, command...)...)
		if err != nil {
			return 0, err
		}
		running = append(running, p)
	}
	slowest := math.Inf(1)
	for _, p := range running {
		if err := p.wait(); err != nil {
			return 0, err
		}
		lines, _ := csv.NewReader(strings.NewReader(p.stdout.String())).ReadAll() // a fault leaves too few lines
		if len(lines) != 2 || len(lines[1]) < 2 {
			return 0, p.failure("printed no rate")
		}
		rate, err := strconv.ParseFloat(lines[1][1], 64)
		if err != nil {
			return 0, err
		}
		slowest = min(slowest, rate)
	}
	return slowest * float64(len(ports)), nil
}

func (l gatewayLoad) run(r *rig, ports []string) (float64, error) {
	for _, port := range ports {
		// The first command also makes the table.
		p, err := r.start(nil, "redis-cli", "-e", "-h", loopback, "-p", port, "eval", limiterScript, "1", "first", "1", "3600")
		if err == nil {
			err = p.wait()
		}
		if err != nil {
			return 0, err
		}
	}
	if l.prepare != nil {
		if _, err := r.benchmark(ports, l.depth, l.prepare); err != nil {
			return 0, err
		}
	}
	return r.benchmark(ports, l.depth, l.command)
}

func measureGateway(r *rig) (rows []row, err error) {
	for _, load := range gatewayLoads() {
		sides := []side{{name: "gateway"}, {name: "Redis", rival: true}}
		if installed("redis-server", "redis-benchmark", "redis-cli") {
			sides[0].run = func(r *rig) (float64, error) {
				ports, err := r.startGateways(load.gateways)
				if err != nil {
					return 0, err
				}
				return load.run(r, ports)
			}
			sides[1].run = func(r *rig) (float64, error) {
				server, err := r.startRedis(false)
				if err != nil {
					return 0, err
				}
				return load.run(r, slices.Repeat([]string{server.port}, load.gateways))
			}
		}
		what := fmt.Sprintf("%s by `redis-benchmark`, %d clients", load.what, benchmarkClients)
		if load.depth > 1 {
			what += fmt.Sprintf(", pipelines of %d", load.depth)
		}
		measured, err := r.versus(what, perSecond, sides, target{atLeast, load.share})
		if err != nil {
			return nil, err
		}
		rows = append(rows, measured...)
	}
	return rows, nil
}

// measureExpiringMemory is measureMemory with a time to live on every record.
func measureExpiringMemory(r *rig) ([]row, error) {
	data := loadgen.NewData(r.rows)
	file, err := r.writeCSV(data)
	if err != nil {
		return nil, err
	}
	sides := []side{{name: "ringdht"}, {name: "Redis", rival: true}}
	sides[0].run = memoryAfter(func(r *rig, memory *figure) (float64, error) {
		d, err := r.startDHT(singleCopy)
		if err == nil {
			_, err = d.ctl(append(loadArgs(file), "--ttl", "1h")...)
		}
		if err != nil {
			return 0, err
		}
		return 0, errors.Join(r.sampleMemory(memory, d.members...), d.verify(data))
	})
	if installed("redis-server", "redis-cli") {
		set := fmt.Sprintf("*5\r\n$3\r\nSET\r\n$%d\r\n%%s\r\n$%d\r\n%%s\r\n$2\r\nEX\r\n$4\r\n3600\r\n", loadgen.KeyBytes, loadgen.ValueBytes)
		commands, err := r.writeRecords("expiring.resp", data, "", set)
		if err != nil {
			return nil, err
		}
		sides[1].run = memoryAfter(func(r *rig, memory *figure) (float64, error) { return r.loadRedis(commands, data, memory) })
	}
	what := fmt.Sprintf("resident memory of all 3 peers with one copy of %s records that have a time to live", grouped(r.rows))
	return r.versus(what, mebibytes, sides, target{atMost, 1})
}

// memoryAfter makes a side of a load, whose figure is the memory instead of the time.
func memoryAfter(load func(*rig, *figure) (float64, error)) func(*rig) (float64, error) {
	return func(r *rig) (float64, error) {
		var memory figure
		if _, err := load(r, &memory); err != nil {
			return 0, err
		}
		return memory.median(), nil
	}
}
