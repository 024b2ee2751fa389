package dataset

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/text"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// defaultKey is the specification's key column.
	defaultKey = "Long Name"
	// rowColumn holds the numbers of Options.RowNumbers.
	rowColumn = "row"
	// indexColumn names the labels that pandas and R put before each row.
	indexColumn = "index"
)

// columnNames gives a name, or "", for each cell of a row.
func (t *Table) columnNames(header [][]byte) (names []string) {
	if t.json != nil {
		return t.json.names
	}
	if t.opts.NoHeader {
		if len(t.opts.Columns) > 0 {
			return t.opts.Columns
		}
		for i := range t.layout.width {
			names = append(names, strconv.Itoa(i+1))
		}
		return names
	}
	unnamed := t.layout.index
	if t.layout.short {
		names, unnamed = []string{""}, []int{0}
	}
	for _, cell := range header {
		names = append(names, string(cell))
	}
	for _, i := range unnamed {
		name := indexColumn
		for n := 2; ; n++ {
			if _, taken := text.MatchColumn(names, name); !taken {
				break
			}
			name = fmt.Sprint(indexColumn, "_", n)
		}
		names[i] = name
		t.notef("column %d has no name on line %d, and is called %q", i+1, t.layout.header, name)
	}
	return names
}

// setColumns takes the header. Cells without a name are no columns, and must stay empty below.
func (t *Table) setColumns(header [][]byte) error {
	cells, line := t.columnNames(header), t.layout.header
	t.width = len(cells)
	seen := make(map[string]int, len(cells))
	for i, cell := range cells {
		name := ring.NormalizeKey(cell)
		if name == "" {
			continue
		}
		folded := text.FoldName(name)
		if first, ok := seen[folded]; ok && t.opts.NoHeader {
			return protocol.Failf(protocol.BadRequest, "--columns has %s twice, as columns %d and %d; rename one", excerpt(name), first+1, i+1)
		} else if ok {
			return fmt.Errorf("line %d has the duplicate column %s, as columns %d and %d; rename one, or give --no-header if that line is a record", line, excerpt(name), first+1, i+1)
		}
		seen[folded] = i
		t.Columns, t.places = append(t.Columns, name), append(t.places, i)
	}
	if len(t.Columns) == 0 {
		return fmt.Errorf("line %d names no columns; add a header", line)
	}
	if t.opts.RowNumbers {
		if _, taken := seen[rowColumn]; taken {
			return protocol.Failf(protocol.BadRequest, "--row-numbers adds the column %q, which the file has already; rename it, or give --key %[1]s", rowColumn)
		}
		t.Columns = slices.Insert(t.Columns, 0, rowColumn)
	}
	if len(t.Columns) > protocol.MaxColumns {
		return protocol.Failf(protocol.TooLarge, "line %d has %d columns, and the limit is %d; split the table", line, len(t.Columns), protocol.MaxColumns)
	}
	return nil
}

// setKey chooses the key columns.
func (t *Table) setKey() error {
	if t.opts.Replacing {
		defer t.noteNewKey(t.opts.DefaultKeys)
		t.leaveOldTable()
	}
	opts := t.opts
	if opts.RowNumbers {
		t.Key = []int{0}
		return nil
	}
	if len(opts.keys()) == 0 {
		i, _ := text.MatchColumn(t.Columns, defaultKey)
		t.Key = []int{max(i, 0)}
		return nil
	}
	for _, name := range opts.keys() {
		i, found := text.MatchColumn(t.Columns, name)
		switch {
		case !found && len(opts.Keys) == 0:
			return fmt.Errorf("line %d lacks the table's key column %s; %s, give --replace, or load into another table (the file has %s)", t.layout.header, excerpt(name), t.howToAdd(name), listNames(t.Columns))
		case !found:
			return protocol.Failf(protocol.BadRequest, "line %d has no column %s; give --key one of %s", t.layout.header, excerpt(name), listNames(t.Columns))
		case slices.Contains(t.Key, i):
			return protocol.Failf(protocol.BadRequest, "--key names the column %s twice; name it once", excerpt(name))
		}
		t.Key = append(t.Key, i)
	}
	return nil
}

// leaveOldTable gives up what the file cannot keep of the table that it replaces.
func (t *Table) leaveOldTable() {
	o := &t.opts
	lacks := func(name string) bool {
		_, found := text.MatchColumn(t.Columns, name)
		return !found
	}
	if slices.ContainsFunc(o.DefaultKeys, lacks) {
		o.DefaultKeys = nil
	}
	o.ExactKeys = o.ExactKeys && slices.Equal(t.Columns, []string{"key", "value"}) && slices.Equal(o.keys(), []string{"key"})
}

func (t *Table) noteNewKey(old []string) {
	if len(old) > 0 && len(t.opts.keys()) == 0 && !t.opts.RowNumbers {
		t.lostKey = old
		t.notef("it lacks the table's key %s, so the key becomes %s; --key chooses another", listNames(old), listNames(t.KeyColumns()))
	}
}

// ExactKeys reports whether the keys are taken as they are, as a byte table needs.
func (t *Table) ExactKeys() bool { return t.opts.ExactKeys }

func (t *Table) howToAdd(column string) string {
	switch {
	case column == rowColumn:
		return "give --row-numbers"
	case t.opts.NoHeader || t.layout.likeData != "":
		return "name the columns with --no-header --columns"
	}
	return "add it"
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
