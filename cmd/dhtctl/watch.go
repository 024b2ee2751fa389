package main

import (
	"fmt"

	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

type watchCmd struct {
	Key   string `arg:"" help:"The key."`
	Count uint   `placeholder:"N" help:"End after so many states, the first included (default: at Ctrl-C)."`
}

// Run prints a failure that may pass, and goes on. It ends with one that will not.
func (c *watchCmd) Run(a *app) error {
	return a.connected(direct, func(env command.Env) (last error) {
		states := uint(0)
		for record, err := range env.Client.Table(env.Table).Watch(a.ctx, c.Key) {
			if failed := a.out.Print(a.command, watched(record, err)); failed != nil {
				return failed
			}
			if last = nil; err != nil {
				last = reported{err}
			} else if states++; states == c.Count {
				break
			}
		}
		return last
	})
}

func watched(record client.Record, err error) report.Result {
	switch {
	case err != nil:
		return report.Failed(err).With("key", record.Key)
	case record.Values == nil:
		return report.Result{Summary: fmt.Sprintf("there is no record for %q", record.Key)}.With("key", record.Key).With("found", false)
	}
	result := report.Lookup(record, nil, "").With("found", true)
	result.Summary = fmt.Sprintf("%q has version %s", record.Key, record.Version)
	return result
}
