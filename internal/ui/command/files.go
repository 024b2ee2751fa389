package command

import (
	"context"
	"errors"
	"io"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

// requestTries bounds how often a file that keeps being replaced is read again from its start.
const requestTries = 5

// Request fetches a stored file.
type Request struct {
	Name   string `arg:"" help:"The stored file's name."`
	Output string `short:"o" placeholder:"PATH" help:"A file, a folder, or - for stdout (default: the current folder)."`
	Force  bool   `help:"Replace the file if it exists."`
}

// Do implements Task.
func (r Request) Do(ctx context.Context, env Env) report.Result {
	for try := 1; ; try++ {
		download, err := env.Client.OpenFile(ctx, r.Name)
		if err != nil {
			return report.Failed(err)
		}
		to, err := newTarget(env, r.Output, download.Name, r.Force)
		if err != nil {
			return report.Failed(err)
		}
		meter := env.Meter(download.Name, download.Size, Bytes)
		err = to.write(func(w io.Writer) error { return download.CopyTo(ctx, io.MultiWriter(w, meter)) })
		meter.Stop()
		// What has gone to stdout cannot be taken back.
		undone := !to.streams() || meter.done.Load() == 0
		if !errors.Is(err, client.ErrBusy) || !undone || try == requestTries {
			return unless(err, report.Fetched(download.File, to.String()))
		}
	}
}

// Files lists the stored files.
type Files struct{}

// Do implements Task.
func (Files) Do(ctx context.Context, env Env) report.Result {
	return report.Files(env.Client.Files(ctx))
}

// DeleteFile removes a stored file.
type DeleteFile struct {
	Name string `arg:"" help:"The stored file's name."`
}

// Do implements Task.
func (d DeleteFile) Do(ctx context.Context, env Env) report.Result {
	return unless(env.Client.DeleteFile(ctx, d.Name), report.Done("%q is deleted", d.Name).With("name", d.Name))
}
