package resp

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

// maxCount bounds the keys that one SCAN looks at.
const maxCount = 10_000

const errCursor refusal = "ERR invalid cursor"

// spaceCommands are about all the keys of a database. In a transaction or a script they
// see its own changes, but the commit does not check the keys that they have only listed.
func spaceCommands() []command {
	return []command{
		{name: "select", arity: 2, local: (*session).selectDB, across: selectInView},
		{name: "scan", arity: -2, across: scan},
		{name: "keys", arity: 2, across: keys},
		{name: "randomkey", arity: 1, across: randomKey},
		{name: "dbsize", arity: 1, across: dbsize},
		{name: "flushdb", arity: -1, flags: neverQueued | writes, local: (*session).flushdb},
		{name: "flushall", arity: -1, flags: neverQueued | writes, local: (*session).flushall},
	}
}

func (s *session) selectDB(args []string, out *writer) {
	db, refused := s.g.database(args[1])
	if refused == "" {
		s.db = db
	}
	out.okUnless(refused)
}

func selectInView(v *view, args []string, out *writer) {
	db, refused := v.g.database(args[1])
	if refused == "" {
		v.db = db
	}
	out.okUnless(refused)
}

// mayScan is false under locks, which a scan would wait for. The group then starts over without.
func (v *view) mayScan() bool {
	v.scanned = true
	if v.locked {
		v.fail(errStartOver)
	}
	return !v.locked
}

// tolerates takes the error of a request about a whole table. One that is missing is empty.
func (v *view) tolerates(err error) bool {
	if errors.Is(err, client.ErrNotFound) {
		v.db.known.Store(nil)
	} else if err != nil {
		v.fail(err)
	}
	return v.err == nil
}

// scanOptions are those of SCAN. An empty kind is any.
type scanOptions struct {
	pattern string
	kind    kind
	count   int64
}

func parseScanOptions(args []string, typed bool) (scanOptions, refusal) {
	o := scanOptions{pattern: "*", count: 10}
	for ; len(args) > 0; args = args[2:] {
		var ok bool
		switch {
		case len(args) == 1:
			return o, errSyntax
		case is(args[0], "match"):
			o.pattern = args[1]
		case is(args[0], "type") && typed:
			o.kind = kind(strings.ToLower(clip(args[1])))
		case !is(args[0], "count"):
			return o, errSyntax
		default:
			if o.count, ok = parseInt(args[1]); !ok {
				return o, errNotInteger
			} else if o.count < 1 {
				return o, errSyntax
			}
		}
	}
	return o, checkPattern(o.pattern)
}

// changedKey reports whether the view has changed a key, which the DHT does not show yet.
func (v *view) changedKey(key string) bool {
	e := v.find(keyID{v.db, key})
	return e != nil && e.changed
}

// writtenKeys returns the keys that the view has written.
func (v *view) writtenKeys(o scanOptions) (keys []string) {
	for _, e := range v.entries {
		if e.id.db == v.db && e.changed && e.exists() && (o.kind == "" || o.kind == e.Kind) && matches(o.pattern, e.id.key) {
			keys = append(keys, e.id.key)
		}
	}
	return keys
}

// page returns the keys of one page, and where the scan goes on.
func (v *view) page(o scanOptions, cursor client.Cursor) (keys []string, next client.Cursor) {
	const pageBytes = 4 * readBytes // a page stops after the batch that takes it past one record's size
	table, err := v.db.open(v.ctx)
	if !v.mayScan() || !v.tolerates(err) || !v.reserve(pageBytes) {
		return nil, 0
	}
	defer v.trim()
	page, err := table.ScanPage(v.ctx, client.Filter{KeysOnly: o.kind == ""}, cursor, int(min(o.count, maxCount)))
	if !v.tolerates(err) {
		return nil, 0
	}
	for _, r := range page.Records {
		var it item
		if o.kind != "" {
			it.load(&client.Result{Record: r, Found: true}, table.text)
		}
		if it.Kind == o.kind && matches(o.pattern, r.Key) && !v.changedKey(r.Key) {
			keys = append(keys, r.Key)
		}
	}
	if page.Next == 0 {
		keys = append(keys, v.writtenKeys(o)...)
	}
	return keys, page.Next
}

func scan(v *view, args []string, out *writer) {
	cursor, err := strconv.ParseUint(args[1], 10, 64)
	o, refused := parseScanOptions(args[2:], true)
	if err != nil {
		refused = errCursor
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	keys, next := v.page(o, client.Cursor(cursor))
	out.array(2)
	out.bulk(next.String())
	out.bulks(keys)
}

// randomKey draws from the first page of a scan.
func randomKey(v *view, _ []string, out *writer) {
	if keys, _ := v.page(scanOptions{pattern: "*", count: 1000}, 0); keys != nil {
		out.bulk(keys[rand.N(len(keys))])
	} else {
		out.null()
	}
}

func keys(v *view, args []string, out *writer) {
	if refused := checkPattern(args[1]); refused != "" {
		out.refuse(refused)
		return
	}
	table, err := v.db.open(v.ctx)
	if !v.mayScan() || !v.tolerates(err) || !v.reserve(readBytes) {
		return
	}
	var found writer
	found.chargeTo(v)
	written := v.writtenKeys(scanOptions{pattern: args[1]})
	count := len(written)
	for _, key := range written {
		found.bulk(key)
	}
	for r, err := range table.Scan(v.ctx, client.Filter{KeysOnly: true}) {
		if !v.tolerates(err) {
			return
		}
		if err == nil && matches(args[1], r.Key) && !v.changedKey(r.Key) {
			found.bulk(r.Key)
			count++
		}
	}
	out.array(count)
	v.charged -= found.allowed - keptReplyBytes // the reply takes its place
	if out.hasRoom(len(found.buf)) {
		out.buf = append(out.buf, found.buf...)
	}
}

func dbsize(v *view, _ []string, out *writer) {
	if !v.mayScan() {
		return
	}
	tables, err := v.g.client.Tables(v.ctx)
	if !v.tolerates(err) {
		return
	}
	records := 0
	for _, t := range tables {
		if t.Name == v.db.name {
			records = t.Records
		}
	}
	for _, e := range v.entries {
		if e.id.db != v.db || !e.changed {
			continue
		}
		if e.blind {
			v.read([]*entry{e})
		}
		if e.record.Found {
			records--
		}
		if e.exists() {
			records++
		}
	}
	out.count(records)
}

// mayFlush refuses any option but SYNC and ASYNC, which make no difference here.
func mayFlush(args []string) bool {
	return len(args) == 0 || len(args) == 1 && (is(args[0], "sync") || is(args[0], "async"))
}

func (s *session) flushdb(args []string, out *writer) {
	if !mayFlush(args[1:]) {
		out.refuse(errSyntax)
		return
	}
	table, err := s.db.flush(s.ctx)
	switch {
	case err != nil:
		out.refuse(refusalOf(err))
	case table.text:
		out.refuse(table.readOnly())
	default:
		out.ok()
	}
}

func (s *session) flushall(args []string, out *writer) {
	if !mayFlush(args[1:]) {
		out.refuse(errSyntax)
		return
	}
	for n := range s.g.databases {
		if _, err := s.g.databases[n].flush(s.ctx); err != nil {
			out.refuse(refusalOf(err))
			return
		}
	}
	out.ok()
}
