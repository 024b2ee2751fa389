package command

import (
	"context"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

// AlterTable changes a table while it serves.
type AlterTable struct {
	Name      string   `arg:"" help:"The table."`
	AddColumn []string `sep:"none" placeholder:"C" help:"Add a column, which is empty in the records that exist; repeat it for several."`
	Cache     bool     `xor:"cache" help:"From now on, delete the least used records when the peers run out of room."`
	NoCache   bool     `xor:"cache" help:"From now on, keep every record."`
}

// Do implements Task.
func (a AlterTable) Do(ctx context.Context, env Env) report.Result {
	change := client.Alteration{AddColumns: a.AddColumn}
	switch {
	case a.Cache || a.NoCache:
		change.Cache = &a.Cache
	case len(a.AddColumn) == 0:
		return report.Refused("say what to change: --add-column C, --cache or --no-cache")
	}
	schema, err := env.Client.Table(a.Name).Alter(ctx, change)
	kind := "is not a cache"
	if schema.Cache {
		kind = "is a cache"
	}
	return unless(err, report.Done("table %q has %s, and %s", a.Name, text.Count(len(schema.Columns), "column"), kind).
		With("table", a.Name).With("columns", schema.Columns).With("cache", schema.Cache))
}
