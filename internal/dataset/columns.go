package dataset

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// defaultKey is the specification's key column.
const defaultKey = "Long Name"

// setColumns takes the header. Cells without a name are no columns, and must stay empty below.
func (t *Table) setColumns(cells [][]byte, line int) error {
	seen := make(map[string]int, len(cells))
	for i, cell := range cells {
		name := ring.NormalizeKey(string(cell))
		if name == "" {
			continue
		}
		folded := text.FoldName(name)
		if first, ok := seen[folded]; ok {
			return fmt.Errorf("line %d has the duplicate column %s, as columns %d and %d; rename one, or add a header if that line is data", line, excerpt(name), first+1, i+1)
		}
		seen[folded] = i
		t.Columns, t.places = append(t.Columns, name), append(t.places, i)
	}
	if len(t.Columns) == 0 {
		return fmt.Errorf("line %d names no columns; add a header", line)
	}
	if len(t.Columns) > protocol.MaxColumns {
		return protocol.Failf(protocol.TooLarge, "line %d has %d columns, and the limit is %d; split the table", line, len(t.Columns), protocol.MaxColumns)
	}
	return nil
}

// setKey chooses the key columns.
func (t *Table) setKey(opts Options) error {
	if len(opts.keys()) == 0 {
		i, _ := text.MatchColumn(t.Columns, defaultKey)
		t.Key = []int{max(i, 0)}
		return nil
	}
	for _, name := range opts.keys() {
		i, found := text.MatchColumn(t.Columns, name)
		switch {
		case !found && len(opts.Keys) == 0:
			return fmt.Errorf("line %d lacks the table's key column %s; add it, or load into another table (the file has %s)", t.layout.header, excerpt(name), listNames(t.Columns))
		case !found:
			return protocol.Failf(protocol.BadRequest, "line %d has no column %s; give --key one of %s", t.layout.header, excerpt(name), listNames(t.Columns))
		case slices.Contains(t.Key, i):
			return protocol.Failf(protocol.BadRequest, "--key names the column %s twice; name it once", excerpt(name))
		}
		t.Key = append(t.Key, i)
	}
	return nil
}

// KeyColumns returns the names of the key columns, in the key's order.
func (t *Table) KeyColumns() []string {
	names := make([]string, len(t.Key))
	for i, column := range t.Key {
		names[i] = t.Columns[column]
	}
	return names
}

func listNames(names []string) string {
	const limit = 20
	var list []string
	for _, name := range names[:min(len(names), limit)] {
		list = append(list, excerpt(name))
	}
	if len(names) > limit {
		list = append(list, fmt.Sprintf("and %d more", len(names)-limit))
	}
	return strings.Join(list, ", ")
}
