package command

import (
	"context"
	"strings"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Put replaces a record.
type Put struct {
	Key    string   `arg:"" help:"The record's key."`
	Values []string `arg:"" name:"column=value" help:"Its values; columns that are left out become empty."`
}

// Do implements Task.
func (p Put) Do(ctx context.Context, env Env) report.Result {
	values := map[string]string{}
	for _, pair := range p.Values {
		column, value, ok := strings.Cut(pair, "=")
		if !ok {
			return report.Refused(`%q is not COLUMN=VALUE; put quotes around what has spaces, as in: put "my key" value="some text"`, cli.Clip(pair, 60))
		}
		if _, twice := values[column]; twice {
			return report.Refused("column %q is given twice", column)
		}
		values[column] = value
	}
	at, err := env.table().Put(ctx, p.Key, values)
	return report.Written("stored", p.Key, at, err)
}

// Delete removes a record.
type Delete struct {
	Key string `arg:"" help:"The record's key."`
}

// Do implements Task.
func (d Delete) Do(ctx context.Context, env Env) report.Result {
	at, err := env.table().Delete(ctx, d.Key)
	return report.Written("deleted", d.Key, at, err)
}

// Find lists the keys of the records that contain a text.
type Find struct {
	Text []string `arg:"" help:"What to look for; case and accents do not count."`
}

// Do implements Task.
func (f Find) Do(ctx context.Context, env Env) report.Result {
	sought := strings.Join(f.Text, " ")
	if strings.TrimSpace(sought) == "" {
		return report.Refused("the text to find is empty")
	}
	var keys []string
	for record, err := range env.table().Scan(ctx, client.Filter{Contains: sought, KeysOnly: true}) {
		if err != nil {
			return report.Found(sought, keys, err)
		}
		keys = append(keys, record.Key)
	}
	return report.Found(cli.Clip(sought, 200), keys, nil)
}

// List lists the records that one member owns.
type List struct {
	Peer ring.Name `arg:"" help:"The member's name."`
}

// Do implements Task.
func (l List) Do(ctx context.Context, env Env) report.Result {
	if l.Peer == "" {
		return report.Refused("the peer's name is empty; see: dhtctl status")
	}
	var overlay ring.Overlay
	var entries []report.Placed
	for record, err := range env.table().Scan(ctx, client.Filter{Owner: l.Peer, KeysOnly: true}) {
		if err != nil {
			return report.Failed(err)
		}
		overlay, entries = record.Overlay, append(entries, report.Placed{Pos: record.Pos, Key: record.Key})
	}
	return report.Owned(l.Peer, env.Table, overlay, entries)
}
