// Command dhtctl runs one command against a ringdht, as a guest.
package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

var program = cli.Program{Name: "dhtctl", Trace: trace.Off, Help: `Read and write a ringdht, one command a run.

Example:

    dhtctl demo              # watch a ring's whole life
    dhtctl up 5              # a local ring; then, in another terminal:
    dhtctl get Aruba
    dhtctl --table notes put greeting value=hello
    dhtctl help put          # one command, with its flags

Exit status: 0 done, 1 not found, 2 bad usage or input, 3 the DHT could not do it, 4 a condition did not hold.`}

// globals are the flags that every command takes.
type globals struct {
	Server  string        `env:"RINGDHT_SERVER" default:"127.0.0.1:1500" placeholder:"HOST:PORT" help:"The server, or several joined by commas (default: ${default})."`
	JSON    bool          `help:"Print one JSON object a line."`
	Table   string        `default:"main" placeholder:"NAME" help:"The table to use (default: ${default})."`
	Timeout time.Duration `default:"15s" placeholder:"D" help:"How long one request may take (default: ${default})."`
	cli.Flags
}

type grammar struct {
	globals

	// The help lists the commands in this order, so a learner's come first.
	studyCommands
	recordCommands
	tableCommands
	fileCommands

	SetupDHT plain[command.Setup] `cmd:"" name:"setup-dht" group:"Operating" help:"Build a DHT from N of the Free peers."`
	operatingCommands
	Completion completionCmd `cmd:"" group:"Operating" help:"Print a completion script for bash, zsh or fish."`
}

// app is what a command's Run(*app) error gets. An error that Run returns is
// printed as the result line, and sets the exit status.
type app struct {
	globals
	// ctx ends at Ctrl-C or SIGTERM.
	ctx context.Context
	// network is the shared flags: group, secret, drop and trace.
	network conn.Network
	console *cli.Console
	out     *report.Printer
	command string
}

// dial makes a client of --server, on the direct route unless an option says otherwise.
func (a *app) dial(options ...client.Option) (*client.Client, error) {
	return client.Dial(a.ctx, a.Server, append(options, conn.With(a.network, program.Name), client.WithTimeout(a.Timeout))...)
}

// reported is an error whose result line has been printed.
type reported struct{ error }

func (r reported) Unwrap() error { return r.error }

// print prints a result, and returns what Run should.
func (a *app) print(r report.Result) error {
	if errors.Is(r.Err, syscall.EPIPE) {
		return r.Err
	}
	if err := a.out.Print(a.command, r); err != nil {
		return err
	}
	if r.Err != nil {
		return reported{r.Err}
	}
	return nil
}

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	var flags grammar
	parsed, err := program.Parse(&flags, args)
	if err != nil {
		if usage := (cli.UsageError{}); errors.As(err, &usage) && slices.Contains(args, "--json") {
			_ = (&report.Printer{Out: os.Stdout, JSON: true}).Print(usage.Command, report.Failed(err)) // stderr gets it too
		}
		return program.Complain(err)
	}
	a := &app{globals: flags.globals, ctx: cli.Interruptible(), console: cli.NewConsole(), command: strings.Fields(parsed.Command())[0]}
	defer a.console.Close()
	a.out = &report.Printer{Out: os.Stdout, JSON: a.JSON, Before: a.console.Flush}
	if a.network, err = a.Network(a.console); err != nil && !a.JSON {
		return program.Complain(err)
	}
	if err == nil {
		err = parsed.Run(a)
	}
	return a.finish(err)
}

// finish prints the error unless that is done, and returns the exit status.
func (a *app) finish(err error) int {
	if errors.Is(err, syscall.EPIPE) {
		return cli.ExitBrokenPipe
	}
	if err != nil && !errors.As(err, new(reported)) && a.out.Print(a.command, report.Failed(err)) != nil {
		return program.Complain(report.Advised(err))
	}
	if err != nil && a.ctx.Err() != nil {
		return cli.ExitInterrupted
	}
	return cli.ExitStatus(err)
}
