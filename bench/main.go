// Command bench measures ringdht beside Redis, memcached, etcd, TCP and bare UDP, and prints
// one Markdown table:
//
//	cd bench && go run . -bin ../bin
//
// It runs real processes on loopback, and is itself the client. It installs
// nothing, keeps its files in a folder of its own under TMPDIR, and ends only
// processes that it started. It needs Linux, whose /proc gives memory figures.
//
// A missed target is a result. The exit status is 1 only if something could not
// be measured or an answer was wrong, and 2 for bad usage.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// Sizes at which the targets are meant.
const (
	fullRows = 1_000_000
	fullSoak = 10 * time.Minute
)

// Bounds on the flags.
const (
	minRows = 1000
	maxRows = 10 * fullRows
	maxRuns = 25
)

// options are the flags.
type options struct {
	sink                  int64
	bin, only, cpuProfile string
	list, relay           bool
	seconds               float64
	runs, rows            int
	soak                  time.Duration
}

func parseFlags() (o options) {
	flag.StringVar(&o.bin, "bin", "../bin", "the `folder` with dhtserver, dhtpeer and dhtctl")
	flag.StringVar(&o.only, "only", "", "run only these scenarios, as `NAME,NAME`")
	flag.BoolVar(&o.list, "list", false, "list the scenarios")
	flag.Float64Var(&o.seconds, "seconds", 2, "the length of one timed run")
	flag.IntVar(&o.runs, "runs", 3, "how many runs make a median")
	flag.IntVar(&o.rows, "rows", fullRows, "the rows of a load; requests use a tenth as many keys, and the file has 100 bytes a row")
	flag.DurationVar(&o.soak, "soak", fullSoak, "the length of the evictions scenario")
	flag.StringVar(&o.cpuProfile, "cpuprofile", "", "write the client's CPU profile to this `file`; pprof -tagignore side=rival leaves the rivals out")
	flag.BoolVar(&o.relay, relayFlag, false, "be one bare UDP relay; the benchmark starts these itself")
	flag.Int64Var(&o.sink, sinkFlag, 0, "be one TCP sink for so many bytes; the benchmark starts these itself")
	flag.Parse()
	return o
}

func (o *options) validate() (err error) {
	switch inRange := o.seconds > 0 && o.seconds <= loadgen.MaxSeconds; {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; choose scenarios with -only", flag.Arg(0))
	case !inRange:
		return fmt.Errorf("-seconds must be above 0 and at most %d", loadgen.MaxSeconds)
	case o.runs < 1 || o.runs > maxRuns:
		return fmt.Errorf("-runs must be 1 to %d", maxRuns)
	case o.rows < minRows || o.rows > maxRows:
		return fmt.Errorf("-rows must be %d to %d", minRows, maxRows)
	case o.soak <= 0:
		return errors.New("-soak must be positive, such as 10m")
	case runtime.GOOS != "linux":
		return errors.New("this comparison needs Linux; elsewhere, measure a running DHT with: dhtctl bench")
	}
	if o.bin, err = filepath.Abs(o.bin); err != nil {
		return err
	}
	for _, program := range []string{"dhtserver", "dhtpeer", "dhtctl"} {
		if _, err := os.Stat(o.program(program)); err != nil {
			return fmt.Errorf("there is no %s in %s; run make build, or give its folder with -bin", program, o.bin)
		}
	}
	return nil
}

func (o *options) program(name string) string { return filepath.Join(o.bin, name) }

func (o *options) duration() time.Duration { return time.Duration(o.seconds * float64(time.Second)) }

// keys is the size of the table that requests go to.
func (o *options) keys() int { return o.rows / 10 }

func main() {
	o := parseFlags()
	switch {
	case o.relay:
		exitOn(serveRelay(), 1)
	case o.sink > 0:
		exitOn(serveSink(o.sink), 1)
	case o.list:
		for _, s := range scenarios {
			fmt.Printf("%-11s %s\n", s.name, s.about)
		}
	default:
		chosen, err := choose(o.only)
		exitOn(err, 2)
		exitOn(o.validate(), 2)
		exitOn(run(&o, chosen), 1)
	}
}

func exitOn(err error, status int) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(status)
	}
}

// run prints the table, also of a run that was interrupted or failed in part.
func run(o *options, chosen []scenario) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	if o.cpuProfile != "" {
		file, createErr := os.Create(o.cpuProfile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	about := describeMachine(ctx, o)
	rows, err := runScenarios(&rig{options: o, ctx: ctx, dir: os.TempDir(), memo: new(memo)}, chosen)
	fmt.Print(markdown(rows), "\n", about)
	return err
}
