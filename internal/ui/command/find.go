package command

import (
	"context"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Selection is the flags that choose some of a table's records.
type Selection struct {
	Where  []string `sep:"none" placeholder:"COLUMN=VALUE" help:"Only records with exactly this cell; repeat it to require several. It scans the table."`
	Prefix string   `placeholder:"P" help:"Only records whose keys start with this."`
}

// Narrow adds the selection to a filter for a table. A column's name may have a = too,
// so each condition is cut at the first = that follows the name of a column.
func (s Selection) Narrow(ctx context.Context, table client.Table, filter client.Filter) (client.Filter, error) {
	filter.Prefix = s.Prefix
	for _, condition := range s.Where {
		column, value, ok := strings.Cut(condition, "=")
		if !ok {
			return filter, protocol.Failf(protocol.BadRequest, "where takes COLUMN=VALUE, such as state=Ohio, not %q", cli.Clip(condition, 60))
		}
		if strings.Contains(value, "=") {
			schema, err := table.Schema(ctx)
			if err != nil {
				return filter, err
			}
			column, value = cutAtColumn(condition, schema.Columns)
		}
		filter = filter.Where(column, value)
	}
	return filter, nil
}

func cutAtColumn(condition string, columns []string) (column, value string) {
	for i, c := range condition {
		if c != '=' {
			continue
		}
		if _, known := text.MatchColumn(columns, condition[:i]); known {
			return condition[:i], condition[i+1:]
		}
	}
	column, value, _ = strings.Cut(condition, "=")
	return column, value
}

// conditions words the selection for a result line.
func (s Selection) conditions() (all []string) {
	if s.Prefix != "" {
		all = append(all, fmt.Sprintf("a key that starts with %q", cli.Clip(s.Prefix, 200)))
	}
	for _, condition := range s.Where {
		all = append(all, strconv.Quote(cli.Clip(condition, 200)))
	}
	return all
}

// Find lists the keys of the records that contain a text, or that a selection keeps.
type Find struct {
	Text []string `arg:"" optional:"" help:"What to look for; case and accents do not count."`
	Selection
}

// Do implements Task.
func (f Find) Do(ctx context.Context, env Env) report.Result {
	sought, conditions := strings.Join(f.Text, " "), f.conditions()
	switch {
	case len(f.Text) == 0 && len(conditions) == 0:
		return report.Refused("say what to find: a text, --where COLUMN=VALUE or --prefix P")
	case len(f.Text) > 0 && strings.TrimSpace(sought) == "":
		return report.Refused("the text to find is empty")
	}
	filter, err := f.Narrow(ctx, env.table(), client.Filter{Contains: sought, KeysOnly: true})
	if err != nil {
		return report.Failed(err)
	}
	keys := new(sorter)
	err = scanInto(ctx, env, filter, keys, func(r client.Record) string { return r.Key })
	result := report.Found(cli.Clip(sought, 200), conditions, keys.count, keys.all)
	result.Err, result.Release = err, keys.close
	return result
}

func scanInto(ctx context.Context, env Env, filter client.Filter, into *sorter, item func(client.Record) string) error {
	for record, err := range env.table().Scan(ctx, filter) {
		if err == nil {
			err = into.add(item(record))
		}
		if err != nil {
			return err
		}
	}
	return nil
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
	// Each entry is its place, big-endian, and then its key, so that it sorts by both.
	const placeBytes = 8
	var overlay ring.Overlay
	entries := new(sorter)
	err := scanInto(ctx, env, client.Filter{Owner: l.Peer, KeysOnly: true}, entries, func(r client.Record) string {
		overlay = r.Overlay
		return string(binary.BigEndian.AppendUint64(nil, uint64(r.Pos))) + r.Key
	})
	result := report.Failed(err)
	if err == nil {
		result = report.Owned(l.Peer, env.Table, overlay, entries.count, func(yield func(report.Placed) bool) {
			entries.all(func(entry string) bool {
				return yield(report.Placed{Pos: ring.Place(binary.BigEndian.Uint64([]byte(entry[:placeBytes]))), Key: entry[placeBytes:]})
			})
		})
	}
	result.Release = entries.close
	return result
}
