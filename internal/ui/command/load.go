package command

import (
	"bufio"
	"context"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Load adds a file's records to a table, or replaces the table by them.
type Load struct {
	File string `arg:"" help:"A CSV, JSON or .xlsx file, which may be compressed, or - for stdin."`
	FileFlags
	TTL     *string `placeholder:"D" help:"Delete each record this long after it is stored, such as 90s or 12h."`
	Replace bool    `help:"Make the table the file, in one step: its records, columns and key."`
	// CheckOnly needs no client.
	CheckOnly bool `name:"check" help:"Load nothing and contact no server; print each record as a JSON line."`
}

// Do implements Task.
func (l Load) Do(ctx context.Context, env Env) report.Result {
	ttl, err := optionalTTL(l.TTL)
	if err != nil {
		return report.Failed(err)
	}
	options := client.LoadOptions{TTL: ttl, Replace: l.Replace}
	var existing client.Schema
	if !l.CheckOnly {
		if existing, err = env.table().Schema(ctx); err != nil && !errors.Is(err, client.ErrNotFound) {
			return report.Failed(err)
		}
	}
	l.ExactKeys, l.Replacing = existing.Bytes, l.Replace
	file, err := l.Read(ctx, env, l.File, existing.Key)
	if err != nil {
		return report.Failed(err)
	}
	defer file.Close()
	if l.RowNumbers && len(existing.Key) > 0 && !l.Replace {
		env.Notef("note: table %q exists, and these rows are numbered from 1 again, so they replace its records of the same numbers", env.Table)
	}
	rows, err := file.Open()
	if err != nil {
		return report.Failed(err)
	}
	defer func() { _ = rows.Close() }() // it is only read
	if l.CheckOnly {
		return unless(printRows(env.Stdout, file.Columns, rows), loaded(file.Table, "can be loaded"))
	}
	schema := schemaOf(file.Table)
	if l.Replace {
		schema.Bytes, schema.Cache = file.ExactKeys(), existing.Cache
	}
	return store(ctx, env, file.Table, rows, schema, options)
}

func loaded(file *dataset.Table, how string) report.Result {
	return report.Done("%s %s, with the key %s", text.Count(file.Records, "record"), how, strings.Join(file.KeyColumns(), "/")).
		With("records", file.Records)
}

func schemaOf(file *dataset.Table) client.Schema {
	return client.Schema{Columns: file.Columns, Key: file.KeyColumns()}
}

func store(ctx context.Context, env Env, file *dataset.Table, rows *dataset.Reader, schema client.Schema, options client.LoadOptions) report.Result {
	meter, sent := env.Meter("loading", int64(file.Records), Records), 0
	defer meter.Stop()
	written, err := env.table().LoadWith(ctx, schema, options, func() ([][]byte, error) {
		meter.Set(sent)
		sent++
		_, cells, err := rows.Next()
		return cells, err
	})
	if err != nil && sent > 0 && !options.Replace {
		failure := report.Advised(err)
		err = protocol.Failf(failure.Reason, "%s (%d of %d records are known to be stored; loading the file again is safe)", failure.Message, written, file.Records)
	}
	if err != nil {
		return report.Failed(err).With("records", written)
	}
	how := "loaded into table "
	if options.Replace {
		how = "loaded in place of table "
	}
	return loaded(file, how+strconv.Quote(env.Table)).With("table", env.Table)
}

// printRows writes each record as a JSON line, unless there is nowhere to write.
func printRows(stdout io.Writer, columns []string, rows *dataset.Reader) error {
	if stdout == nil {
		return nil
	}
	out := bufio.NewWriter(stdout)
	for {
		_, cells, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return out.Flush()
		}
		if err == nil {
			_, err = out.Write(report.Row(columns, cells).Line())
		}
		if err != nil {
			return err
		}
	}
}
