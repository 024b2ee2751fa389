package command

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/dump"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Dump writes the whole DHT to one file.
type Dump struct {
	File  string `arg:"" help:"The file to write, or - for stdout."`
	Force bool   `help:"Replace the file if it exists."`
}

// Do implements Task.
func (d Dump) Do(ctx context.Context, env Env) report.Result {
	to, err := newTarget(env, d.File, "ringdht.dump", d.Force)
	if err != nil {
		return report.Failed(err)
	}
	meter := env.Meter("dumping", -1, Bytes)
	defer meter.Stop()
	var counts dump.Counts
	err = to.write(func(w io.Writer) (err error) {
		counts, err = dump.Write(ctx, env.Client, io.MultiWriter(w, meter))
		return err
	})
	return unless(err, counted(counts, "written to "+to.String()).With("output", to.String()).With("bytes", meter.done.Load()))
}

func describe(c dump.Counts) string {
	return fmt.Sprintf("%s, %s and %s", text.Count(c.Tables, "table"), text.Count(c.Records, "record"), text.Count(c.Files, "file"))
}

func counted(c dump.Counts, how string) report.Result {
	return report.Done("%s %s", describe(c), how).With("tables", c.Tables).With("records", c.Records).With("files", c.Files)
}

// Restore reads a dump into the DHT.
type Restore struct {
	File          string  `arg:"" help:"The dump, or - for stdin."`
	Force         bool    `help:"Replace the tables and files that have the names of the dump's."`
	PauseTTL      bool    `name:"pause-ttl" help:"Do not count the time since the dump against times to live."`
	VersionMargin *uint32 `placeholder:"N" help:"How many changes the old DHT may have gone through since the dump, for new versions to be above its own (default: 65536)."`
	// CheckOnly needs no client.
	CheckOnly bool `name:"check" help:"Only check the dump; contact no server."`
}

// Do implements Task.
func (r Restore) Do(ctx context.Context, env Env) report.Result {
	src, cleanup, err := resolve(ctx, env, r.File)
	if err != nil {
		return report.Failed(err)
	}
	defer cleanup()
	var contents *dump.Contents
	if err := readOnce(ctx, src, env.Meter("checking", -1, Bytes), func(in io.Reader) (err error) {
		contents, err = dump.Check(in)
		return err
	}); err != nil {
		return report.Failed(src.Failure(err))
	}
	if r.CheckOnly {
		return counted(contents.Counts, "can be restored, from a dump of "+contents.Time.Format(time.RFC3339))
	}
	var done dump.Restored
	err = readOnce(ctx, src, env.Meter("restoring", contents.Size, Bytes), func(in io.Reader) (err error) {
		done, err = contents.Restore(ctx, env.Client, in, dump.Options{Replace: r.Force, PauseTTL: r.PauseTTL, VersionMargin: r.VersionMargin})
		return err
	})
	if err != nil && done.Begun {
		failure := report.Advised(err)
		err = protocol.Failf(failure.Reason, "%s (%s are restored so far; to finish, restore again with --force)", failure.Message, describe(done.Counts))
	}
	if done.Expired > 0 {
		env.Notef("note: left out %s whose time to live ran out since the dump; --pause-ttl keeps such records", text.Count(done.Expired, "record"))
	}
	return unless(err, counted(done.Counts, "restored").With("expired", done.Expired))
}

// readOnce makes one pass over a file, and stops the meter that shows it.
func readOnce(ctx context.Context, src dataset.Source, meter *Meter, read func(io.Reader) error) error {
	defer meter.Stop()
	file, err := src.Open()
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it is only read
	return read(watchedFile{ReadCloser: file, ctx: ctx, meter: meter})
}
