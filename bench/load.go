package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/ring"
)

// settle is the wait between the end of a load and the reading of memory, on both
// sides. It is too short for a runtime to give much back to the system.
const settle = time.Second

// writeFile makes a file in the rig's folder. It is synced, so that the kernel does
// not write it out in the middle of a measurement.
func (r *rig) writeFile(name string, write func(io.Writer) error) (string, error) {
	file, err := os.Create(filepath.Join(r.dir, name))
	if err != nil {
		return "", err
	}
	buffered := bufio.NewWriterSize(file, 1<<20)
	return file.Name(), errors.Join(write(buffered), buffered.Flush(), file.Sync(), file.Close())
}

// writeRecords writes a head, and then each key and value through a format.
func (r *rig) writeRecords(name string, data *loadgen.Data, head, format string) (string, error) {
	return r.writeFile(name, func(w io.Writer) error {
		_, err := io.WriteString(w, head)
		for i := 0; i < data.Len() && err == nil; i++ {
			_, err = fmt.Fprintf(w, format, data.Key(i), data.Value(i))
		}
		return err
	})
}

func (r *rig) writeCSV(data *loadgen.Data) (string, error) {
	return r.writeRecords(fmt.Sprintf("rows-%d.csv", data.Len()), data, loadgen.KeyColumn+","+loadgen.ValueColumn+"\n", "%s,%s\n")
}

// writeCommands writes data as SETs in Redis's protocol.
func (r *rig) writeCommands(data *loadgen.Data) (string, error) {
	set := fmt.Sprintf("*3\r\n$3\r\nSET\r\n$%d\r\n%%s\r\n$%d\r\n%%s\r\n", loadgen.KeyBytes, loadgen.ValueBytes)
	return r.writeRecords("rows.resp", data, "", set)
}

func loadArgs(csv string) []string {
	return []string{"--table", tableName, "load", csv, "--key", loadgen.KeyColumn}
}

// loadFigures come from the same loads. Ours is first, then Redis.
type loadFigures struct{ time, memory []figure }

// compareLoads gives every load new servers.
func (r *rig) compareLoads() (*loadFigures, error) {
	if r.memo.load != nil {
		return r.memo.load, nil
	}
	data := loadgen.NewData(r.rows)
	csv, err := r.writeCSV(data)
	if err != nil {
		return nil, err
	}
	memory := []figure{{name: "ringdht", unit: mebibytes}, {name: "Redis", unit: mebibytes}}
	sides := []side{
		{name: "dhtctl load", run: func(r *rig) (float64, error) { return r.loadOurs(csv, data, &memory[0]) }},
		{name: "redis-cli --pipe", rival: true},
	}
	if installed("redis-server", "redis-cli") {
		commands, err := r.writeCommands(data)
		if err != nil {
			return nil, err
		}
		sides[1].run = func(r *rig) (float64, error) { return r.loadRedis(commands, data, &memory[1]) }
	}
	took, err := r.compare(seconds, sides...)
	if err == nil {
		r.memo.load = &loadFigures{time: took, memory: memory}
	}
	return r.memo.load, err
}

func (r *rig) loadOurs(csv string, data *loadgen.Data, memory *figure) (float64, error) {
	d, err := r.startDHT(singleCopy)
	if err != nil {
		return 0, err
	}
	took, err := d.ctl(loadArgs(csv)...)
	if err == nil {
		err = r.sampleMemory(memory, d.members...)
	}
	if err != nil {
		return 0, err
	}
	return took.Seconds(), d.verify(data)
}

func (r *rig) loadRedis(commands string, data *loadgen.Data, memory *figure) (float64, error) {
	server, err := r.startRedis(false)
	if err != nil {
		return 0, err
	}
	file, err := os.Open(commands)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }() // only read
	start := time.Now()
	p, err := r.start(file, "redis-cli", "-h", loopback, "-p", server.port, "--pipe")
	if err == nil {
		err = p.wait()
	}
	took := time.Since(start)
	if err == nil {
		err = r.sampleMemory(memory, server.process)
	}
	if err != nil {
		return 0, err
	}
	return took.Seconds(), loadgen.Verify(r.ctx, server, data)
}

// sampleMemory adds the summed resident memory of processes to a figure.
func (r *rig) sampleMemory(f *figure, processes ...*process) error {
	if err := r.pause(settle); err != nil {
		return err
	}
	var sum float64
	for _, p := range processes {
		resident, err := p.memory("VmRSS")
		if err != nil {
			return err
		}
		sum += resident
	}
	f.samples = append(f.samples, sum)
	return nil
}

func measureLoad(r *rig) ([]row, error) {
	f, err := r.compareLoads()
	if err != nil {
		return nil, err
	}
	what := fmt.Sprintf("`dhtctl load` of %s rows, no backups", grouped(r.rows))
	return []row{{what: what, ours: f.time[0], rival: &f.time[1], target: target{atMost, 0.7}}}, nil
}

func measureMemory(r *rig) ([]row, error) {
	f, err := r.compareLoads()
	if err != nil {
		return nil, err
	}
	what := fmt.Sprintf("resident memory of all 3 peers with one copy of %s records, %s after the load", grouped(r.rows), settle)
	return []row{{what: what, ours: f.memory[0], rival: &f.memory[1], target: target{atMost, 1}}}, nil
}

// measureScale uses numeric keys on ring, where they fall on few positions.
func measureScale(r *rig) ([]row, error) {
	large, small := loadgen.NewNumberedData(r.rows), loadgen.NewNumberedData(r.rows/10)
	largeCSV, largeErr := r.writeCSV(large)
	smallCSV, smallErr := r.writeCSV(small)
	info, statErr := os.Stat(largeCSV)
	if err := errors.Join(largeErr, smallErr, statErr); err != nil {
		return nil, err
	}
	peak := figure{unit: mebibytes}
	rows, err := r.versus(fmt.Sprintf("load of %s rows with numeric keys on ring", grouped(large.Len())), seconds, []side{
		{name: grouped(large.Len()) + " rows", run: func(r *rig) (float64, error) { return r.loadWatched(largeCSV, large, &peak) }},
		{name: grouped(small.Len()) + " rows", run: func(r *rig) (float64, error) { return r.loadWatched(smallCSV, small, new(figure)) }},
	}, target{atMost, 12})
	size := figure{name: "the file", unit: mebibytes, samples: []float64{float64(info.Size()) / (1 << 20)}}
	return append(rows, row{what: "peak resident memory of that loader", ours: peak, rival: &size, target: target{below, 1}}), err
}

func (r *rig) loadWatched(csv string, data *loadgen.Data, peak *figure) (float64, error) {
	d, err := r.startDHT(shape{peers: 3, overlay: ring.Ring, backups: 2})
	if err != nil {
		return 0, err
	}
	start := time.Now()
	p, err := d.startCtl(loadArgs(csv)...)
	if err != nil {
		return 0, err
	}
	watched := p.watchPeak()
	if err := p.wait(); err != nil {
		return 0, err
	}
	took := time.Since(start)
	peak.samples = append(peak.samples, <-watched)
	return took.Seconds(), d.verify(data)
}
