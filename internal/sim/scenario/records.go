package scenario

import (
	"fmt"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// InTable is the option that names a table.
type InTable struct {
	Table string `default:"main" placeholder:"NAME" help:"The table (default: main)."`
}

// Access is the options of a read or a write.
type Access struct {
	InTable
	Timeout time.Duration `default:"15s" placeholder:"D" help:"How long to wait for the answer (default: 15s)."`
}

// freeText is an argument that is the rest of its line.
type freeText struct{ text string }

// Take implements grammar.FreeText.
func (f *freeText) Take(rest string) bool {
	f.text = grammar.Unquote(rest)
	return rest != ""
}

// key is a typed key as a text table holds it.
func (t *typed) key(typed string) string {
	return t.ledger.resolve(ring.NormalizeKey(typed), t.world.View())
}

// ensure is open for a table that is made like this one, if there is none.
func (a Access) ensure(t *typed, like ring.Table, then func(*ring.Table, requester.Op)) {
	if view := t.requester.View(); view != nil && view.Table(a.Table) != nil {
		a.open(t, then)
		return
	}
	like.Name = a.Table
	t.refresh(func(view *ring.View) {
		if view.Table(a.Table) != nil {
			a.open(t, then)
			return
		}
		t.call(protocol.KindCreateTable, protocol.Encode(like), func() { a.open(t, then) })
	})
}

// call sends the server a request, and ends the command if that fails.
func (t *typed) call(kind protocol.Kind, body []byte, then func()) {
	t.requester.Servers.Call(kind, body, 0, func(_ []byte, failure *protocol.Failure) {
		if failure != nil {
			t.finish(failure)
			return
		}
		then()
	})
}

// refresh asks for the latest view, or ends the command.
func (t *typed) refresh(then func(*ring.View)) {
	t.requester.Refresh(func(failure *protocol.Failure) {
		if failure != nil {
			t.finish(failure)
			return
		}
		then(t.requester.View())
	})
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
		t.refresh(func(*ring.View) {
			if !use() {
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
	key = t.key(key)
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

// Entry is the option that takes the place of the server's dice.
type Entry struct {
	Via string `placeholder:"NAME" help:"The entry peer that the server is to name (default: the one that started first)."`
}

// queryDHT is the specification's query.
type queryDHT struct {
	atPeer
	Entry
	name ring.Name
	key  *string
}

// Take implements grammar.FreeText.
func (c *queryDHT) Take(rest string) bool {
	name, key := grammar.CutWord(rest)
	if c.name = ring.Name(grammar.Unquote(name)); key != "" {
		c.key = new(grammar.Unquote(key))
	}
	return true
}

func (c *queryDHT) begin(t *typed) {
	t.via = t.registeredAs(ring.Name(c.Via))
	t.host.Peer.Entrance(Named{c.name}.or(t), func(e protocol.Entrance, failure *protocol.Failure) {
		switch {
		case failure != nil:
			t.finish(failure)
		case c.key == nil:
			t.entrances[t.host], t.result.Summary = e, "start at "+string(e.Peer.Name)
			t.finish(nil)
		default:
			t.readFrom(e, *c.key)
		}
	})
}

func (t *typed) readFrom(e protocol.Entrance, key string) {
	if delete(t.entrances, t.host); e.Table == nil {
		t.fail(protocol.NotFound, "there is no table %q", protocol.MainTable)
		return
	}
	t.read(e.Table, requester.Op{DHT: e.DHT, Table: e.Table.ID, Entry: &e, Patience: 15 * time.Second}, key)
}

type query struct {
	atPeer
	freeText
	Entry
}

func (c *query) begin(t *typed) {
	if e, ok := t.entrances[t.host]; ok && c.Via == "" && e.Ref == protocol.RefOf(t.world.View()) {
		t.readFrom(e, c.text)
		return
	}
	(&queryDHT{key: &c.text, Entry: c.Entry}).begin(t)
}

type get struct {
	freeText
	Access
}

func (c *get) begin(t *typed) {
	c.open(t, func(table *ring.Table, op requester.Op) { t.read(table, op, c.text) })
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
	for i, part := range strings.SplitN(key, "/", len(table.Key)) {
		r.Cells[table.Key[i]] = part
	}
	for _, pair := range pairs {
		name, value, isPair := strings.Cut(pair, "=")
		column, found := text.MatchColumn(table.Columns, name)
		switch {
		case !isPair:
			return r, protocol.Failf(protocol.BadRequest, "%.60q is not COLUMN=VALUE; put quotes around what has spaces", pair)
		case !found:
			return r, protocol.Failf(protocol.BadRequest, "there is no column %q; choose from %s", name, strings.Join(table.Columns, ", "))
		}
		r.Cells[column] = value
	}
	return r, nil
}

type put struct {
	Key   string   `arg:""`
	Pairs []string `arg:"" optional:""`
	Access
	TTL       time.Duration `name:"ttl" placeholder:"D" help:"Delete the record after this time, such as 90s or 12h."`
	IfAbsent  bool          `xor:"condition" help:"Only if the key has no record."`
	IfVersion string        `xor:"condition" placeholder:"V" help:"Only if the record has this version, which the reply to a query shows."`
	Pad       uint16        `placeholder:"BYTES" help:"Make the last cell this much longer."`
}

func (c *put) begin(t *typed) {
	c.ensure(t, sim.RowTable(), func(table *ring.Table, op requester.Op) {
		r, failure := recordOf(table, t.key(c.Key), c.Pairs)
		if failure == nil && c.IfVersion != "" {
			var err error
			if op.Terms.IfVersion, err = protocol.ParseVersion(c.IfVersion); err != nil {
				failure = protocol.AsFailure(err, protocol.BadRequest)
			}
		}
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
	Key []string `arg:""`
	Access
}

func (c *remove) begin(t *typed) {
	c.open(t, func(_ *ring.Table, op requester.Op) {
		t.write(op, sim.Record{Key: t.key(strings.Join(c.Key, " "))}, t.finish)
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
