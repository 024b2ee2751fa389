package command

import (
	"cmp"
	"context"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Export writes a table as CSV.
type Export struct {
	Output string `short:"o" default:"-" placeholder:"PATH" help:"A file or a folder to write to (default: stdout)."`
	Force  bool   `help:"Replace the file if it exists."`
	Raw    bool   `help:"Leave alone the cells that a spreadsheet would run as formulas."`
}

// Do implements Task.
func (e Export) Do(ctx context.Context, env Env) report.Result {
	schema, err := env.table().Schema(ctx)
	if err != nil {
		return report.Failed(err)
	}
	to, err := newTarget(env, e.Output, env.Table+".csv", e.Force)
	if err != nil {
		return report.Failed(err)
	}
	if to.streams() {
		env.Bars = nil // the rows may be going to the same screen
	}
	var records int
	err = to.write(func(w io.Writer) (err error) {
		records, err = e.copy(ctx, env, schema.Columns, w)
		return err
	})
	return unless(err, report.Done("%s of table %q written to %s", text.Count(records, "record"), env.Table, to).
		With("records", records).With("output", to.String()))
}

func (e Export) copy(ctx context.Context, env Env, columns []string, w io.Writer) (records int, _ error) {
	meter := env.Meter("exporting", -1, Records)
	defer meter.Stop()
	out := dataset.NewWriter(w, e.Raw)
	if err := out.Write(columns); err != nil {
		return 0, err
	}
	for record, err := range env.table().Scan(ctx, client.Filter{}) {
		if err == nil && !slices.Equal(record.Columns, columns) {
			err = protocol.Failf(protocol.Unavailable, "table %q was replaced meanwhile; export it again", env.Table)
		}
		if err == nil && slices.ContainsFunc(record.Values, func(cell string) bool { return !utf8.ValidString(cell) }) {
			err = protocol.Failf(protocol.BadData, "the record for %.80q is not UTF-8, so CSV cannot hold it; use: dhtctl dump", record.Key)
		}
		if err == nil {
			err = out.Write(record.Values)
		}
		if err != nil {
			return records, cmp.Or(out.Flush(), err)
		}
		records++
		meter.Set(records)
	}
	return records, out.Flush()
}
