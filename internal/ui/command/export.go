package command

import (
	"cmp"
	"context"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Format is one that export writes, and the extension of its files.
type Format string

// The formats.
const (
	FormatCSV   Format = "csv"
	FormatJSONL Format = "jsonl"
)

// Export writes a table as CSV or JSON Lines.
type Export struct {
	Output string `short:"o" default:"-" placeholder:"PATH" help:"A file or a folder to write to (default: stdout)."`
	Format Format `enum:"csv,jsonl," default:"" placeholder:"csv|jsonl" help:"CSV, or a JSON object a line (default: csv, unless the file ends in .jsonl or .ndjson)."`
	Force  bool   `help:"Replace the file if it exists."`
	Raw    bool   `help:"Leave alone the cells that a spreadsheet would run as formulas."`
	Selection
}

// Do implements Task.
func (e Export) Do(ctx context.Context, env Env) report.Result {
	schema, err := env.table().Schema(ctx)
	if err != nil {
		return report.Failed(err)
	}
	filter, err := e.Narrow(ctx, env.table(), client.Filter{})
	if err != nil {
		return report.Failed(err)
	}
	if ext := strings.ToLower(filepath.Ext(e.Output)); ext == ".jsonl" || ext == ".ndjson" {
		e.Format = cmp.Or(e.Format, FormatJSONL)
	}
	to, err := newTarget(env, e.Output, env.Table+"."+string(cmp.Or(e.Format, FormatCSV)), e.Force)
	if err != nil {
		return report.Failed(err)
	}
	if to.streams() {
		env.Bars = nil // the rows may be going to the same screen
	}
	var records int
	err = to.write(func(w io.Writer) (err error) {
		out := e.writer(w)
		records, err = copyRecords(ctx, env, filter, out)
		if err == nil && records == 0 {
			err = out.Write(schema.Columns)
		}
		return cmp.Or(out.Flush(), err)
	})
	return unless(err, report.Done("%s of table %q written to %s", text.Count(records, "record"), env.Table, to).
		With("records", records).With("output", to.String()))
}

func (e Export) writer(w io.Writer) dataset.RowWriter {
	if e.Format == FormatJSONL {
		return dataset.NewJSONWriter(w)
	}
	return dataset.NewWriter(w, e.Raw)
}

// copyRecords takes the header from the first record, for the table may just have been replaced.
func copyRecords(ctx context.Context, env Env, filter client.Filter, out dataset.RowWriter) (records int, _ error) {
	meter := env.Meter("exporting", -1, Records)
	defer meter.Stop()
	for record, err := range env.table().Scan(ctx, filter) {
		if err == nil && records == 0 {
			err = out.Write(record.Columns)
		}
		if err == nil && slices.ContainsFunc(record.Values, func(cell string) bool { return !utf8.ValidString(cell) }) {
			err = protocol.Failf(protocol.BadData, "the record for %.80q is not UTF-8, so a text file cannot hold it; use: dhtctl dump", record.Key)
		}
		if err == nil {
			err = out.Write(record.Values)
		}
		if err != nil {
			return records, err
		}
		records++
		meter.Set(records)
	}
	return records, nil
}
