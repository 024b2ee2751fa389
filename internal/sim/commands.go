package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The commands in this file run the world until they are done, as a user waits.

// CommandLimit is far longer than any command takes. One that exceeds it hangs.
const CommandLimit = 2 * time.Minute

func asError(failure *protocol.Failure) error {
	if failure == nil {
		return nil
	}
	return failure
}

// Command types something at a peer.
func (h *Host) Command(start func(peer.Done)) error {
	var result error
	finished := false
	h.Do(func() {
		start(func(_ peer.Result, failure *protocol.Failure) { finished, result = true, asError(failure) })
	})
	if !h.w.Until(CommandLimit, func() bool { return finished }) {
		return fmt.Errorf("a command at %s hangs", h.Name)
	}
	return result
}

// Register registers a peer under its host's name.
func (h *Host) Register() error {
	return h.Command(func(done peer.Done) { h.Peer.Register(h.Name, h.Addr, done) })
}

// Join is join-dht.
func (h *Host) Join() error { return h.Command(func(done peer.Done) { h.Peer.Join(h.Name, done) }) }

// Leave is leave-dht.
func (h *Host) Leave() error { return h.Command(func(done peer.Done) { h.Peer.Leave(h.Name, done) }) }

// Teardown is teardown-dht.
func (h *Host) Teardown() error {
	return h.Command(func(done peer.Done) { h.Peer.Teardown(h.Name, done) })
}

// Deregister is deregister.
func (h *Host) Deregister() error {
	return h.Command(func(done peer.Done) { h.Peer.Deregister(h.Name, done) })
}

// Row is a record of the table that Setup loads, with the columns key and value.
type Row struct{ Key, Value string }

// Rows makes n rows.
func Rows(n int) []Row {
	rows := make([]Row, n)
	for i := range rows {
		rows[i] = Row{Key: fmt.Sprintf("key %d", i*7919), Value: fmt.Sprint("value ", i)}
	}
	return rows
}

// MainTable is the id of the table that a set-up loads.
const MainTable ring.TableID = 1

// Record returns the row's key and cells.
func (r Row) Record() Record { return Record{Key: r.Key, Cells: []string{r.Key, r.Value}} }

// RowTable describes a table of rows.
func RowTable() ring.Table { return ring.Table{Columns: []string{"key", "value"}, Key: []int{0}} }

// Record is one of any table.
type Record struct {
	Key   string
	Cells []string
	// TTL is its time to live, if that is not zero.
	TTL time.Duration
}

// Put returns the entry that stores the record.
func (r Record) Put(table ring.TableID) protocol.Entry {
	e := protocol.Entry{Kind: protocol.EntryPut, Table: table, Key: []byte(r.Key), Value: protocol.AppendRecord(nil, r.Key, r.Cells)}
	e.Deadline = protocol.MillisUp(r.TTL)
	return e
}

// Shape is the DHT that a set-up asks for.
type Shape struct {
	N       int
	Overlay ring.Overlay
	Backups int
	Rows    []Row
}

// StartSetup begins setup-dht, from within Do or Command.
func (h *Host) StartSetup(shape Shape, done peer.Done) {
	records := make([]Record, len(shape.Rows))
	for i, row := range shape.Rows {
		records[i] = row.Record()
	}
	req := protocol.Setup{N: shape.N, Overlay: shape.Overlay, Backups: shape.Backups, Table: RowTable()}
	req.Name = h.Name
	h.StartSetupWith(req, records, done)
}

// StartSetupWith is StartSetup for any table.
func (h *Host) StartSetupWith(req protocol.Setup, rest []Record, done peer.Done) {
	h.Peer.Setup(req, peer.Source{Records: len(rest), Fetch: func(table ring.TableID, deliver func(protocol.Entries, error)) {
		var entries protocol.Entries
		for ; len(rest) > 0 && len(entries) < protocol.BatchBytes; rest = rest[1:] {
			entries = entries.Append(rest[0].Put(table))
		}
		deliver(entries, nil)
	}}, done)
}

// Setup is setup-dht.
func (h *Host) Setup(shape Shape) error {
	return h.Command(func(done peer.Done) { h.StartSetup(shape, done) })
}

// AddRegistered starts some peers, and registers them all at once.
func (w *World) AddRegistered(count int) (err error) {
	for range count {
		h := w.AddPeer()
		h.Do(func() {
			h.Peer.Register(h.Name, h.Addr, func(_ peer.Result, failure *protocol.Failure) {
				if count--; failure != nil {
					err = failure
				}
			})
		})
	}
	if !w.Until(CommandLimit, func() bool { return count == 0 }) {
		return fmt.Errorf("%d registers hang", count)
	}
	return err
}

// Build registers as many peers as a DHT needs, and has the first set it up.
func (w *World) Build(shape Shape) error {
	if err := w.AddRegistered(shape.N); err != nil {
		return err
	}
	return w.Peers[len(w.Peers)-shape.N].Setup(shape)
}

// View is the registry's view; nil if it is down or has none.
func (w *World) View() *ring.View {
	if w.cfg.Elect {
		return w.servers.view
	}
	if w.Server.Registry == nil {
		return nil
	}
	return w.Server.Registry.View()
}

// Answer is the outcome of a query or a write.
type Answer struct {
	// Found says whether the key had a record, and Value is that of a query.
	Found bool
	Value string
	// Path is the entry peer first and the owner last; nil after a direct request.
	Path []string
	// Conflict means that a write's condition did not hold.
	Conflict bool
	// These are the owner's; see protocol.Answer.
	Epoch   ring.Epoch
	Version protocol.Version
	Sum     int64
	Took    time.Duration
	Err     error
}

// Request is a query, or a write, of a table of rows.
type Request struct {
	Row
	// Write is EntryPut or EntryDelete, or zero for a query.
	Write protocol.EntryKind
	// More are further rows that the write puts, and TTL is the time to live of all.
	More   []Row
	TTL    time.Duration
	Expect protocol.Expectation
	Terms  protocol.Terms

	DHT ring.DHTID
	// Table defaults to the main one.
	Table  ring.TableID
	Direct bool
	// Entrance makes it the specification's query, with no view.
	Entrance *protocol.Entrance
	// Watch makes a query wait until the key's version is not Seen.
	Watch bool
	Seen  protocol.Version
	// Patience defaults to 15 s.
	Patience time.Duration
}

// Ask begins a request at a client or a peer. done must not call Do or Ask.
func (h *Host) Ask(req Request, done func(Answer)) {
	op := &requester.Op{
		DHT: req.DHT, Table: cmp.Or(req.Table, MainTable), Key: []byte(req.Key), Expect: req.Expect, Terms: req.Terms,
		Direct: req.Direct, Entry: req.Entrance, Watch: req.Watch, Seen: req.Seen, Patience: cmp.Or(req.Patience, 15*time.Second),
	}
	put := func(row Row) {
		r := row.Record()
		r.TTL = req.TTL
		op.Entries = op.Entries.Append(r.Put(op.Table))
	}
	switch req.Write {
	case protocol.EntryPut:
		put(req.Row)
	case protocol.EntryDelete:
		op.Entries = op.Entries.Append(protocol.Entry{Kind: protocol.EntryDelete, Table: op.Table, Key: op.Key})
	}
	for _, row := range req.More {
		put(row)
	}
	began := h.w.now
	op.Done = func(a *protocol.Answer, failure *protocol.Failure) {
		answer := Answer{Took: h.w.now - began, Err: asError(failure)}
		if failure == nil {
			answer.Found, answer.Conflict = a.Outcome == protocol.Found, a.Outcome == protocol.Conflict
			answer.Epoch, answer.Version, answer.Sum = a.Epoch, a.Version, a.Sum
			if cells, err := protocol.AppendCells(nil, req.Key, string(a.Value)); err == nil {
				answer.Value = cells[1]
			}
			if len(a.Names) > 0 {
				answer.Path = strings.Split(string(a.Names), ",")
			}
		}
		done(answer)
	}
	h.Do(func() { h.Requester.Start(op) })
}

// Await carries a request out. Its DHT defaults to the one that the requester or the
// registry knows.
func (h *Host) Await(req Request) Answer {
	if req.DHT == 0 {
		req.DHT = cmp.Or(protocol.RefOf(h.w.View()).DHT, protocol.RefOf(h.Requester.View()).DHT)
	}
	answer, finished := Answer{Err: fmt.Errorf("a request at %s hangs", h.Name)}, false
	h.Ask(req, func(a Answer) { answer, finished = a, true })
	h.w.Until(CommandLimit, func() bool { return finished })
	return answer
}

// Get reads a key straight from its owner.
func (h *Host) Get(key string) Answer { return h.Await(Request{Row: Row{Key: key}, Direct: true}) }

// Put writes a key straight to its owner.
func (h *Host) Put(key, value string) Answer {
	return h.Await(Request{Row: Row{Key: key, Value: value}, Write: protocol.EntryPut, Direct: true})
}

// Query is query-dht and then query, at a Free peer.
func (h *Host) Query(key string) Answer {
	var entrance protocol.Entrance
	err := h.Command(func(done peer.Done) {
		h.Peer.Entrance(h.Name, func(e protocol.Entrance, failure *protocol.Failure) {
			entrance = e
			done(peer.Result{}, failure)
		})
	})
	if err != nil {
		return Answer{Err: err}
	}
	return h.Await(Request{Row: Row{Key: key}, Entrance: &entrance})
}

// Call sends any request to the server, and returns the reply's body.
func (h *Host) Call(kind protocol.Kind, body []byte) (reply []byte, err error) {
	err = h.Command(func(done peer.Done) {
		h.Requester.Servers.Call(kind, body, 0, func(got []byte, failure *protocol.Failure) {
			reply = slices.Clone(got)
			done(peer.Result{}, failure)
		})
	})
	return reply, err
}
