package main

import (
	"fmt"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/lab"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// labCmd measures both overlays in the simulator.
type labCmd struct {
	Output string           `short:"o" default:"plots" placeholder:"DIR" help:"The folder for the CSV and SVG files (default: ${default})."`
	Seed   uint64           `default:"1" placeholder:"N" help:"The same seed gives the same files (default: ${default})."`
	Quick  bool             `help:"Use small sizes: seconds instead of about two minutes."`
	Only   []lab.Experiment `placeholder:"NAME" help:"Run only these of keys, peers, balance, joins and failures."`
}

// Help is the long help of the command.
func (c *labCmd) Help() string {
	return `It needs no server and opens no socket. It replaces the files of an earlier run,
and no others. A missed target is shown as MISSED, and the exit status is still 0.

Example:

    dhtctl lab --quick --only peers,joins -o plots`
}

// Run measures, writes the files, and prints how the targets fared.
func (c *labCmd) Run(a *app) error {
	cfg := lab.Config{Seed: c.Seed, Quick: c.Quick, Only: c.Only}
	if !a.JSON && !c.Quick {
		cfg.Progress = func(e lab.Experiment, overlay ring.Overlay) { a.console.Notef("measuring %s on %s", e, overlay) }
	}
	if err := lab.Prepare(c.Output, cfg); err != nil {
		return err
	}
	// The largest set-up takes seconds and cannot be stopped, so Ctrl-C does not wait for it.
	var results *lab.Results
	finished := make(chan error, 1)
	go func() {
		var err error
		results, err = lab.Run(a.ctx, cfg)
		finished <- err
	}()
	select {
	case <-a.ctx.Done():
		return protocol.Failf(protocol.Unavailable, "interrupted; no file was written")
	case err := <-finished:
		if err != nil {
			return protocol.Failf(protocol.Unavailable, "%v", err)
		}
	}
	files, err := results.Write(c.Output)
	if err != nil {
		return err
	}
	return a.print(c.result(results.Targets(), files))
}

func (c *labCmd) result(targets []lab.Target, files []string) report.Result {
	result := report.Done("wrote %s to %s, with seed %d", text.Count(len(files), "file"), c.Output, c.Seed)
	met := 0
	for _, t := range targets {
		verdict := "MISSED"
		if t.Met {
			verdict, met = "met", met+1
		}
		result.Details = append(result.Details, []string{
			verdict, t.Claim, fmt.Sprintf("chord, %d to %d peers", t.FromPeers, t.ToPeers),
			fmt.Sprintf("worst %.2f against %.2f, at %d", t.Measured, t.Limit, t.Peers),
		})
	}
	if len(targets) > 0 {
		result.Summary += fmt.Sprintf("; %d of %s met", met, text.Count(len(targets), "target"))
	}
	return result.With("seed", c.Seed).With("quick", c.Quick).With("targets", targets).With("files", files)
}
