package command

import (
	"context"
	"strings"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

// CreateTable makes an empty table.
type CreateTable struct {
	Name    string   `arg:"" help:"The table."`
	Columns []string `placeholder:"A,B" help:"Its columns; write a comma within a name as \\,."`
	Key     []string `sep:"none" placeholder:"COLUMN" help:"A key column; repeat it to join several by / (default: the first)."`
	Bytes   bool     `help:"Keep any keys and values exactly, in the columns key and value."`
	Cache   bool     `help:"Delete the least used records when the peers run out of room."`
}

// Do implements Task.
func (c CreateTable) Do(ctx context.Context, env Env) report.Result {
	if len(c.Columns) == 0 && !c.Bytes {
		return report.Refused("name the table's columns, as in: create-table people --columns id,name; or give --bytes")
	}
	made, err := env.Client.Table(c.Name).Create(ctx, client.Schema{Columns: trimmed(c.Columns), Key: c.Key, Bytes: c.Bytes, Cache: c.Cache})
	how := "is made"
	if !made {
		how = "exists already, with these columns and this key"
	}
	return unless(err, report.Done("table %q %s", c.Name, how).With("table", c.Name).With("created", made))
}

// trimmed lets a list of names be written with a space after each comma.
func trimmed(names []string) []string {
	var all []string
	for _, name := range names {
		all = append(all, strings.TrimSpace(name))
	}
	return all
}
