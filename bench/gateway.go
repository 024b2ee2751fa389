package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// The load that redis-benchmark puts on both sides.
const (
	benchmarkClients = 50
	pipelineDepth    = 16
)

// startGateway starts a standard DHT and a gateway to it, and returns that one's port.
func (r *rig) startGateway() (string, error) {
	d, err := r.startDHT(standard)
	if err != nil {
		return "", err
	}
	port := freePort()
	_, err = r.startTCP(port, r.program("dhtctl"), d.flags("--server", d.address(), "gateway", "--resp", port)...)
	return port, err
}

// benchmark runs redis-benchmark, and returns the rate of its sets and of its gets.
func (r *rig) benchmark(port string, depth int) (sets, gets float64, _ error) {
	// Twice as many sets as keys leave few gets that miss.
	keys := r.rows / 10
	requests := 2 * keys * min(depth, 5)
	p, err := r.start(nil, "redis-benchmark", "-h", loopback, "-p", port, "-t", "get,set", "--csv", "-c", strconv.Itoa(benchmarkClients),
		"-P", strconv.Itoa(depth), "-n", strconv.Itoa(requests), "-r", strconv.Itoa(keys), "-d", strconv.Itoa(loadgen.ValueBytes))
	if err == nil {
		err = p.wait()
	}
	if err != nil {
		return 0, 0, err
	}
	lines, _ := csv.NewReader(strings.NewReader(p.stdout.String())).ReadAll() // a fault leaves the rates at zero
	rates := map[string]float64{}
	for _, line := range lines {
		rates[line[0]], _ = strconv.ParseFloat(line[min(1, len(line)-1)], 64) // likewise
	}
	if rates["SET"] == 0 || rates["GET"] == 0 {
		return 0, 0, p.failure("printed no rates")
	}
	return rates["SET"], rates["GET"], nil
}

func measureGateway(r *rig) (rows []row, err error) {
	starts := []func(*rig) (string, error){(*rig).startGateway, func(r *rig) (string, error) {
		server, err := r.startRedis(false)
		if err != nil {
			return "", err
		}
		return server.port, nil
	}}
	for _, depth := range []int{1, pipelineDepth} {
		sides := []side{{name: "gateway"}, {name: "Redis", rival: true}}
		for i := 0; i < len(sides) && installed("redis-server", "redis-benchmark"); i++ {
			sides[i].run = func(r *rig) (float64, error) {
				port, err := starts[i](r)
				if err != nil {
					return 0, err
				}
				sets, gets, err := r.benchmark(port, depth)
				fmt.Fprintf(os.Stderr, "  %s, sets: %s\n", sides[i].name, perSecond.format(sets))
				return gets, err
			}
		}
		load := fmt.Sprintf("by `redis-benchmark`, %d clients", benchmarkClients)
		if depth > 1 {
			load += fmt.Sprintf(", pipelines of %d", depth)
		}
		gets, err := r.versus("gets through the gateway "+load, perSecond, sides, target{atLeast, 0.5})
		if err != nil {
			return nil, err
		}
		rows = append(rows, gets...)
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
