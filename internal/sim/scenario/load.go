package scenario

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// load puts the records of a file into a table with its columns, which is made if need be.
type load struct {
	File string `arg:""`
	dataset.Options
	Access
	TTL       time.Duration `name:"ttl" placeholder:"D" help:"Delete each record this long after it is stored, such as 90s or 12h."`
	Replace   bool          `help:"Make the table the file, in one step: its records, columns and key."`
	CheckOnly bool          `name:"check" help:"Load nothing, and contact no server."`
}

func (c *load) begin(t *typed) {
	read := func(then func(contents)) {
		if file, failure := t.readFile(c.File, c.Options); failure != nil {
			t.finish(failure)
		} else {
			then(file)
		}
	}
	if c.CheckOnly {
		read(func(file contents) { t.succeed("%s", file.describe("can be loaded")) })
		return
	}
	t.refresh(func(view *ring.View) {
		if existing := view.Table(c.Table); existing != nil {
			c.DefaultKeys, c.Replacing = keyOf(existing), c.Replace
		}
		read(func(file contents) {
			if c.Replace {
				c.replace(t, file)
				return
			}
			c.ensure(t, file.table, func(table *ring.Table, op requester.Op) { c.store(t, file, table, op, t.finish) })
		})
	})
}

// replace fills a staged table, and has the server give it the name.
func (c *load) replace(t *typed, file contents) {
	req := protocol.StageTable{CreateTable: protocol.CreateTable{Table: file.table}, Load: protocol.LoadID(t.world.Random.Uint64())}
	req.Name = c.Table
	staged := Access{InTable: InTable{req.Load.TableName()}, Timeout: c.Timeout}
	t.call(protocol.KindStageTable, protocol.Encode(req), func() {
		staged.open(t, func(table *ring.Table, op requester.Op) {
			c.store(t, file, table, op, func(failure *protocol.Failure) {
				if failure != nil {
					t.finish(failure)
					return
				}
				t.call(protocol.KindSwitchTable, protocol.Encode(protocol.Staged{DHT: op.DHT, Table: table.ID}), func() {
					if c.Table == protocol.MainTable {
						t.ledger = newLedger(file.records)
						t.ledger.table = table.ID
					}
					t.finish(nil)
				})
			})
		})
	})
}

func (c *load) store(t *typed, file contents, table *ring.Table, op requester.Op, done func(*protocol.Failure)) {
	var order []int
	for _, column := range table.Columns {
		if from, found := text.MatchColumn(file.table.Columns, column); found {
			order = append(order, from)
		}
	}
	if len(order) != len(table.Columns) || len(order) != len(file.table.Columns) ||
		!slices.EqualFunc(table.Key, file.table.Key, func(k, from int) bool { return order[k] == from }) {
		t.fail(protocol.BadData, "table %q has the columns %s and the key %s, and the file has others; give --replace, or load it into another --table",
			table.Name, strings.Join(table.Columns, ", "), strings.Join(keyOf(table), "/"))
		return
	}
	if t.result.Summary = file.describe("loaded"); file.asSaved {
		t.result.Summary = text.Count(len(file.records), "record")
	}
	if c.Table == protocol.MainTable {
		t.sample = file.sample()
	}
	var first *protocol.Failure
	inTurn(file.records, func() { done(first) }, func(row sim.Record, next func()) {
		r := sim.Record{Key: row.Key, TTL: c.TTL}
		for _, from := range order {
			r.Cells = append(r.Cells, row.Cells[from])
		}
		t.write(op, r, func(failure *protocol.Failure) {
			first = cmp.Or(first, failure)
			next()
		})
	})
}
