package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Access is the options of a read or a write.
type Access struct {
	Table   string        `default:"main"`
	Timeout time.Duration `default:"15s"`
}

// open finds the table, in the view that the host has if that will do, and makes an operation for it.
func (a Access) open(t *typed, then func(*ring.Table, requester.Op)) {
	use := func() bool {
		view := t.requester.View()
		if view == nil || view.Table(a.Table) == nil {
			return false
		}
		table := view.Table(a.Table)
		then(table, requester.Op{DHT: view.DHT, Table: table.ID, Direct: true, Patience: a.Timeout})
		return true
	}
	refresh := func() {
		t.requester.Refresh(func(failure *protocol.Failure) {
			if failure != nil {
				t.finish(failure)
			} else if !use() {
				t.fail(protocol.NotFound, "there is no table %q", a.Table)
			}
		})
	}
	if t.again = refresh; !use() {
		refresh()
	}
}

// read ends the command with the record of a key.
func (t *typed) read(table *ring.Table, op requester.Op, key string) {
	key = t.ledger.resolve(key, t.world.View())
	op.Key, op.Done = []byte(key), func(a *protocol.Answer, failure *protocol.Failure) {
		if failure == nil && len(a.Names) > 0 {
			t.result.Path = strings.Split(string(a.Names), ",")
		}
		if failure == nil && a.Outcome != protocol.Found {
			failure = protocol.Failf(protocol.NotFound, "%q is not found in the DHT", key)
		}
		if failure == nil {
			t.result.Columns, t.result.Cells = table.Columns, cellsOf(key, a)
			t.result.Summary = fmt.Sprintf("%.100s", strings.Join(t.result.Cells, ","))
		}
		t.finish(failure)
	}
	t.requester.Start(&op)
}

func cellsOf(key string, a *protocol.Answer) []string {
	cells, _ := protocol.AppendCells(nil, key, string(a.Value)) // a missing record has none
	return cells
}

// queryDHT is the specification's query. Via is the entry peer; by default the first named.
type queryDHT struct {
	Named
	Key []string `arg:"" optional:""`
	Via ring.Name
}

func (c *queryDHT) begin(t *typed) {
	t.via = c.Via
	t.host.Peer.Entrance(c.or(t), func(e protocol.Entrance, failure *protocol.Failure) {
		switch {
		case failure != nil:
			t.finish(failure)
		case c.Key == nil:
			t.entrances[t.host], t.result.Summary = e, "start at "+string(e.Peer.Name)
			t.finish(nil)
		default:
			t.readFrom(e, c.Key)
		}
	})
}

func (t *typed) readFrom(e protocol.Entrance, key []string) {
	if delete(t.entrances, t.host); e.Table == nil {
		t.fail(protocol.NotFound, "there is no table %q", protocol.MainTable)
		return
	}
	t.read(e.Table, requester.Op{DHT: e.DHT, Table: e.Table.ID, Entry: &e, Patience: 15 * time.Second}, strings.Join(key, " "))
}

type query struct {
	Key []string `arg:""`
	Via ring.Name
}

func (*query) needsPeer() {}

func (c *query) begin(t *typed) {
	if e, ok := t.entrances[t.host]; ok && c.Via == "" && e.Ref == protocol.RefOf(t.world.View()) {
		t.readFrom(e, c.Key)
		return
	}
	(&queryDHT{Key: c.Key, Via: c.Via}).begin(t)
}

type get struct {
	Key string `arg:""`
	Access
}

func (c *get) begin(t *typed) {
	c.open(t, func(table *ring.Table, op requester.Op) { t.read(table, op, c.Key) })
}

// write stores a record, or deletes one that has no cells, and notes that in the ledger.
func (t *typed) write(op requester.Op, r sim.Record, done func(*protocol.Failure)) {
	entry := r.Put(op.Table)
	if r.Cells == nil {
		entry.Kind, entry.Value = protocol.EntryDelete, nil
	}
	settle := t.ledger.begin(op.Table, r)
	op.Entries, op.Done = op.Entries.Append(entry), func(a *protocol.Answer, failure *protocol.Failure) {
		if failure == nil && a.Outcome == protocol.Conflict {
			failure = protocol.Failf(protocol.Unmet, "the condition does not hold")
		}
		settle(failure)
		done(failure)
	}
	t.requester.Start(&op)
}

// recordOf lays COLUMN=VALUE pairs out as a table's record.
func recordOf(table *ring.Table, key string, pairs []string) (sim.Record, *protocol.Failure) {
	r := sim.Record{Key: key, Cells: make([]string, len(table.Columns))}
	r.Cells[table.Key[0]] = key
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		column, found := text.MatchColumn(table.Columns, name)
		if !found {
			return r, noColumn(name, table.Columns)
		}
		r.Cells[column] = value
	}
	return r, nil
}

type put struct {
	Key   string   `arg:""`
	Pairs []string `arg:"" optional:""`
	Access
	IfAbsent bool
	TTL      time.Duration `name:"ttl"`
	// Pad makes the last cell so many bytes longer.
	Pad uint16
}

func (c *put) begin(t *typed) {
	c.open(t, func(table *ring.Table, op requester.Op) {
		r, failure := recordOf(table, t.ledger.resolve(c.Key, t.world.View()), c.Pairs)
		if failure != nil {
			t.finish(failure)
			return
		}
		if r.Cells[len(r.Cells)-1] += strings.Repeat(".", int(c.Pad)); c.IfAbsent {
			op.Expect = protocol.ExpectAbsent
		}
		r.TTL = c.TTL
		t.write(op, r, t.finish)
	})
}

type remove struct {
	Key string `arg:""`
	Access
}

func (c *remove) begin(t *typed) {
	c.open(t, func(_ *ring.Table, op requester.Op) {
		t.write(op, sim.Record{Key: t.ledger.resolve(c.Key, t.world.View())}, t.finish)
	})
}

// load puts the records of a file into a table with its columns, which is made if need be.
type load struct {
	File string `arg:""`
	Access
}

func (c *load) begin(t *typed) {
	rows := t.files[c.File]
	if rows == nil {
		t.finish(noFile(c.File))
		return
	}
	table := protocol.Encode(ring.Table{Name: c.Table, Columns: rows[0], Key: []int{0}})
	t.requester.Servers.Call(protocol.KindCreateTable, table, 0, func(_ []byte, failure *protocol.Failure) {
		if failure != nil {
			t.finish(failure)
			return
		}
		c.store(t, rows)
	})
}

func (c *load) store(t *typed, rows [][]string) {
	c.open(t, func(table *ring.Table, op requester.Op) {
		switch {
		case !slices.Equal(rows[0], table.Columns):
			t.fail(protocol.BadData, "the file must have the table's columns: %s", strings.Join(table.Columns, ", "))
		default:
			var first *protocol.Failure
			t.result.Summary = text.Count(len(rows)-1, "record")
			inTurn(rows[1:], func() { t.finish(first) }, func(row []string, next func()) {
				t.write(op, sim.Record{Key: row[table.Key[0]], Cells: row}, func(failure *protocol.Failure) {
					first = cmp.Or(first, failure)
					next()
				})
			})
		}
	})
}

// inTurn works through a list, with some of its items under way at a time.
func inTurn[Item any](items []Item, done func(), each func(item Item, next func())) {
	const atOnce = 64
	workers := atOnce
	var next func()
	next = func() {
		if len(items) > 0 {
			item := items[0]
			items = items[1:]
			each(item, next)
		} else if workers--; workers == 0 {
			done()
		}
	}
	for range atOnce {
		next()
	}
}
